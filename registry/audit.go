package registry

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/pin"
)

const parallelAudits = 128

// controls is how many other nodes are tried before a failure is blamed on a node.
const controls = 5

// longestRedirect is how long a temporary redirect passes for maintenance. Then it is a mismatch.
const longestRedirect = time.Hour

// An audit is the registry's own latest check of a node.
type audit struct {
	network.Finding
	started time.Time
	alone   bool // we could reach nobody else either
	passes  int  // in a row, since the node's state last changed

	redirectedSince time.Time
}

func (a audit) down() bool { return a.Verdict == pin.Unreachable && !a.alone }

// silent reports whether the node gave no answer, not even a redirect.
func (a audit) silent() bool { return a.Verdict == pin.Unreachable && !a.Redirected }

// outdated reports whether n's state has changed since the audit began. Only an
// approval outdates a changed page.
func (a audit) outdated(n node) bool {
	if a.Verdict == pin.Differs {
		return a.started.Before(n.Approved)
	}
	return a.started.Before(n.last().At)
}

// An auditor checks the approved nodes from outside. It only records what it finds: review acts on that.
type auditor struct {
	period   time.Duration
	client   *http.Client
	current  *atomic.Pointer[snapshot]
	observed *observations
	news     clock.Bell // rung when there is something to review
	log      *slog.Logger
	pool     *network.Auditor
}

func newAuditor(r *Registry) *auditor {
	a := &auditor{period: r.period, client: r.client, current: &r.current, observed: &r.observed, news: r.news, log: r.log}
	a.pool = network.NewAuditor(r.period, parallelAudits, a.audit)
	return a
}

func (a *auditor) keepAuditing(ctx context.Context) {
	for {
		for _, n := range a.current.Load().nodes {
			a.pool.Start(ctx, n.Member)
		}
		if !clock.Sleep(ctx, a.period) {
			return
		}
	}
}

// hint audits a node out of turn.
func (a *auditor) hint(ctx context.Context, id gossip.ID) {
	if n, ok := a.current.Load().byID[id]; ok {
		a.pool.Hint(ctx, n.Member)
	}
}

func (a *auditor) audit(ctx context.Context, subject network.Member) {
	result := a.check(ctx, subject)
	n, approved := a.current.Load().byID[subject.ID()]
	if ctx.Err() != nil || !approved {
		return
	}
	a.record(n, result)
}

// check blames a node for being unreachable only if it fails, then another node
// answers, and then it fails again. Otherwise the fault may be our own.
func (a *auditor) check(ctx context.Context, subject network.Member) audit {
	result := audit{started: time.Now()}
	subject.Sealed = a.current.Load().byID[subject.ID()].Sealed // It may have changed while this audit waited.
	result.Finding = network.Check(ctx, a.client, subject.Forwarder)
	if !result.silent() {
		return result
	}
	result.alone = !a.reachesAnother(ctx, subject.ID())
	if result.alone || !clock.Sleep(ctx, network.SecondChance) {
		return result
	}
	result.Finding = network.Check(ctx, a.client, subject.Forwarder)
	result.alone = result.silent() && !a.reachesAnother(ctx, subject.ID())
	return result
}

func (a *auditor) record(n node, result audit) {
	o := a.observed
	o.mu.Lock()
	defer o.mu.Unlock()
	previous := o.audits[n.ID()]
	if previous.outdated(n) {
		previous = audit{}
	}
	if previous.Verdict == pin.Differs && (n.Suspended == "" || n.Suspended == outage) {
		return // A changed page must not be forgotten before it is judged.
	}
	if result.Verdict == pin.Sound {
		result.passes = previous.passes + 1
	}
	if result.Redirected {
		result.redirectedSince = cmp.Or(previous.redirectedSince, result.started)
		if result.started.Sub(result.redirectedSince) >= longestRedirect {
			result.Verdict = pin.Differs
		}
	}
	o.audits[n.ID()] = result
	if result.alone && !o.alone {
		a.log.Error("no forwarder can be reached, so the fault may be ours; nobody is suspended for it", "problem", result.Problem)
	}
	o.alone = result.alone
	newlySealed := result.Sealed && !n.Sealed
	if result.Verdict != pin.Sound || !n.listed() || newlySealed {
		a.news.Ring()
	}
}

func (a *auditor) reachesAnother(ctx context.Context, except gossip.ID) bool {
	audits := a.observed.lastAudits()
	others := slices.DeleteFunc(slices.Clone(a.current.Load().nodes), func(n node) bool {
		return n.ID() == except || audits[n.ID()].Verdict == pin.Unreachable
	})
	others = network.Sample(others, controls)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	verdicts := make(chan pin.Verdict, len(others))
	for _, n := range others {
		go func() { verdicts <- network.Check(ctx, a.client, n.Unmarked()).Verdict }()
	}
	for range others {
		if <-verdicts != pin.Unreachable {
			return true
		}
	}
	return false
}
