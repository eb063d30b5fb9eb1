package fwdnode

import (
	"context"
	"slices"
	"sync"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/store"
)

// marks holds the last list of a log of some size, so that audits needn't each read it.
type marks struct {
	mu      sync.Mutex
	logSize int64
	listed  []fwdlist.Forwarder
}

// isMarked reports whether the list at logSize says that subject serves the sealed page.
func (m *member) isMarked(ctx context.Context, subject network.Member, logSize int64) bool {
	m.marks.mu.Lock()
	defer m.marks.mu.Unlock()
	if logSize != m.marks.logSize {
		var list fwdlist.List
		err := m.db.View(ctx, func(tx store.Tx) (err error) {
			list, err = m.lists.LastOf(tx, logSize)
			return err
		})
		if err != nil {
			return false // Nobody is accused on a guess. The next audit reads again.
		}
		m.marks.logSize = logSize
		m.marks.listed = list.Forwarders
	}
	return slices.ContainsFunc(m.marks.listed, func(f fwdlist.Forwarder) bool { return f.Key == subject.Key && f.Sealed })
}
