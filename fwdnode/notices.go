package fwdnode

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/fwdlist/listreport"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/state/table"
)

// settling is how long a problem must last before anyone is told. It outlasts a restart.
func (m *member) settling() time.Duration { return 10 * min(max(m.period, time.Second), time.Minute) }

func (m *member) lastTold() standing { return *cmp.Or(m.told.Load(), &standing{}) }

const vouching = "By cosigning, this node vouches for that. "

// ifUnexpected ends the notice of a change in the network.
func (m *member) ifUnexpected() string {
	return "If you didn't expect it, look at " + m.trust.Registry.URL("/") + " and ask the other operators."
}

// trackLoggedPolicy tells the operator of changes to the policy in the mirror, and returns that policy.
func (n *Node) trackLoggedPolicy(ctx context.Context) (loggedPolicy, error) {
	m := n.member
	logged, err := policies.Read(ctx, m.db, m.trust.LogKey)
	if err != nil {
		return logged, table.UnlessMissing(err)
	}
	// A new node reads through the past before it first cosigns, and that is no news.
	if _, err := network.Heads.Read(ctx, m.db, m.trust.LogKey); err != nil {
		return logged, table.UnlessMissing(err)
	}
	meaning := vouching
	if !slices.ContainsFunc(logged.Witnesses, func(w fwdlist.Forwarder) bool { return w.Key == m.self.Key }) {
		meaning = "The new policy leaves this node out. "
	}
	policy := listreport.PolicySet(logged.Witnesses, meaning+m.ifUnexpected())
	if logged.Changes > 0 { // The count shows a change that was undone at once.
		policy.Members = append(policy.Members, fmt.Sprint(listreport.RuleMark, logged.Changes))
	}
	n.notifier.Track(policy)
	return logged, nil
}

// standingNotices says where the node stands with the registry.
func (m *member) standingNotices() []notify.Condition {
	told := m.lastTold()
	switch {
	case told.state == network.Listed:
		const back = "This forwarder is listed again. There is nothing to do."
		return []notify.Condition{{Key: "suspension", Text: back}, {Key: "removal", Text: back}}
	case told.state == network.Removed:
		const text = "The registry has removed this forwarder. Wait 90 seconds, until sites no longer pick it, and then stop it. Or restart it to apply again."
		return []notify.Condition{{Key: "removal", Holds: true, Text: text}}
	case told.state != network.Suspended:
		return nil
	case told.suspension == network.ForRemoval:
		return nil // Its operator hears when it may stop.
	}
	c := notify.Condition{Key: "suspension", Holds: true}
	c.Text = "This forwarder is suspended. The registry says " + notify.Quote(told.reason) +
		". Run spresso doctor " + string(m.self.Origin) + " from another machine, and fix what it finds."
	if told.suspension == network.ForOutage {
		c.Stage = "outage"
		c.After = m.settling()
	} else {
		c.Text += " Then ask the registry's operator to approve it again."
	}
	return []notify.Condition{c}
}

// notices is the Watcher for the operator of a node in a network.
func (n *Node) notices(ctx context.Context) (all []notify.Condition, err error) {
	m := n.member
	// This comes first, because sites go by the log, whatever else the registry says or logs.
	logged, err := n.trackLoggedPolicy(ctx)
	if err != nil {
		return nil, err
	}

	report, list, err := m.examine(ctx)
	if err != nil {
		return nil, err
	}
	if report.Network.Forks > 0 {
		all = append(all, notify.Condition{Key: "fork", Holds: true, Text: "FORK: the registry's key has signed a log that contradicts this node's, and the node refuses it. " +
			"Keep this node's data, and send the other operators " + n.origin.URL(network.ForksPath) + " at once."})
	}
	all = append(all, m.standingNotices()...)
	if !m.lastTold().dismissed() {
		all = append(all, network.PortNotice(m.self, m.mesh.Health(), m.settling()))
	}

	members := m.view.Load().members
	if len(members) == 0 || list.Issued.IsZero() {
		return all, nil
	}
	advice := vouching + m.ifUnexpected()
	if len(logged.Witnesses) == 0 { // A registry of the first release logs no policy.
		var witnesses []fwdlist.Forwarder
		for _, id := range slices.Sorted(maps.Keys(members)) {
			witnesses = append(witnesses, members[id].Forwarder)
		}
		n.notifier.Track(listreport.PolicySet(witnesses, advice))
	}
	n.notifier.Track(listreport.AdmissionSet(list, func(key string) bool { return members[gossip.IDOf(key)].Key == key }, advice))

	status := m.trust.Registry.URL("/")
	remedy := "The registry has gone quiet, or this node can't reach it. Look at " + status + " and tell its operator."
	if report.Network.Stalled {
		remedy = "Too few nodes cosign. " + status + " shows which are missing; tell their operators."
	}
	return append(all, listreport.Freshness(list, remedy)), nil
}
