package registry

import (
	"maps"
	"sync"

	"github.com/fwdnet/spresso/internal/network/gossip"
)

// observations are what we know of the nodes, but needn't keep across a restart.
type observations struct {
	mu     sync.Mutex
	audits map[gossip.ID]audit
	calls  map[gossip.ID]call
	alone  bool
}

func (o *observations) lastAudits() map[gossip.ID]audit {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.audits)
}

func (o *observations) lastAudit(n node) audit {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.audits[n.ID()]
}

func (o *observations) lastCalls() map[gossip.ID]call {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.calls)
}

func (o *observations) lastCall(n node) call {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.calls[n.ID()]
}
