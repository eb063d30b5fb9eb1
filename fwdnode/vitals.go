package fwdnode

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/fwdlist/listreport"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
)

func (n *Node) vitals(ctx context.Context) (vitals.Report, error) {
	if n.member == nil {
		return vitals.Report{Node: vitals.Lone}, nil
	}
	report, _, err := n.member.examine(ctx)
	return report, err
}

// examine returns the node's vitals, and the list that it serves.
func (m *member) examine(ctx context.Context) (vitals.Report, fwdlist.List, error) {
	list, seen, err := network.ReadLog(ctx, m.db, m.lists, m.settling())
	if err != nil {
		return vitals.Report{}, list, err
	}
	state := vitals.Unlisted
	if m.view.Load().version == "" {
		state = vitals.Unapproved
	} else if slices.ContainsFunc(list.Forwarders, func(f fwdlist.Forwarder) bool { return f.Key == m.self.Key }) {
		state = vitals.Listed
	}
	unready := m.unready(state, list)
	if unready != nil && state == vitals.Listed { // The list that drops it may lack its quorum.
		state = vitals.Unlisted
	}
	forks, err := m.forks.All(ctx)
	seen.Gossip = string(m.mesh.Health())
	seen.Forks = len(forks)
	return vitals.Report{Unready: unready, List: listreport.Vitals(list), Node: state, Network: &seen}, list, err
}

// unready ignores an outage while the registry is there to end it: a load
// balancer that goes by readiness would keep the audits out, for good.
func (m *member) unready(state vitals.NodeState, list fwdlist.List) error {
	told := m.lastTold()
	needsAPerson := told.state == network.Suspended && told.suspension != network.ForOutage
	registryGone := told.state == "" || list.Stale(time.Now())
	if needsAPerson || (state == vitals.Unlisted && registryGone) {
		return errors.New("this forwarder is suspended; the registry's status page says why")
	}
	return nil
}
