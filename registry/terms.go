package registry

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// A list's terms are its split and whether it is sealed. Each list takes them from
// the one before it in the log, so they outlast a restart and an old backup.

// With safeOperators, a login under safeSplit survives the outage of one.
const safeSplit, safeOperators = 2, 3

// splitRises has one row: whether the split goes to safeSplit by itself. It is true
// from a registry's first start until it is given a split. The first release has no row.
const splitRises table.Of[bool] = "registry/split-rises/"

// setTerms fills in the terms of the next list.
func (r *Registry) setTerms(tx store.Tx, next *snapshot, list *fwdlist.List) (err error) {
	next.splitRises, err = splitRises.Get(tx, only)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	last, err := lastList(tx, r.lists)
	if err != nil {
		return err
	}
	list.Split = cmp.Or(r.split, last.Split, 1)
	list.Sealed = last.Sealed

	// Neither change can be taken back, so each is tried on a copy, and waits until logins can go on after it.
	operators := countOperators(witnessesOf(next.nodes))
	raised := *list
	raised.Split = max(list.Split, safeSplit)
	if next.splitRises && operators >= safeOperators && raised.SpareOperators() >= 0 {
		list.Split = raised.Split
	}
	sealed := *list
	sealed.Sealed = true
	sealed.Split = max(list.Split, operators/2+1) // Most operators must serve the sealed page.
	if sealed.SpareOperators() >= 0 {
		list.Sealed = true
	}
	return nil
}

// lastList returns the end of the log, or the zero list.
func lastList(tx store.Tx, lists *listlog.Log) (fwdlist.List, error) {
	size, err := lists.Size(tx)
	if err != nil {
		return fwdlist.List{}, err
	}
	return lists.LastOf(tx, size)
}

// listWithout returns what sites could pick from under last's terms, without the node at host.
func listWithout(last fwdlist.List, approved []node, host string) fwdlist.List {
	list := fwdlist.List{Split: last.Split, Sealed: last.Sealed}
	for _, n := range approved {
		if n.listed() && n.Origin.Host() != host {
			list.Forwarders = append(list.Forwarders, n.Forwarder)
		}
	}
	return list
}

func countOperators(witnesses []fwdlist.Forwarder) int {
	operators := map[string]bool{}
	for _, w := range witnesses {
		operators[w.Operator] = true
	}
	return len(operators)
}

// advice is what the operator should know of the latest list's terms, for the log and the status page. It may be empty.
func (s *snapshot) advice() string {
	short := s.shortage(s.list)
	switch {
	case short != "":
		return "Sites will refuse logins once they have this list: " + short + "."
	case s.list.Split != 1:
		return ""
	case !s.splitRises:
		return "With a split of 1, one dishonest operator can steal a login. We recommend --split 2 once three operators are listed."
	case countOperators(witnessesOf(s.nodes)) >= safeOperators:
		return fmt.Sprintf("The split is still 1. It goes to 2 once two operators have %s.", usableNode(s.list))
	}
	return ""
}

// shortage says why no login can be picked from a list. It is empty if one can, or if the network has yet to begin.
func (s *snapshot) shortage(list fwdlist.List) string {
	usable := list.UsableOperators()
	isNew := list.Split == 1 && len(s.nodes) == 0
	if usable >= list.Split || isNew {
		return ""
	}
	return fmt.Sprintf("the split is %d, which is more than the operators with %s (%d)", list.Split, usableNode(list), usable)
}

func usableNode(list fwdlist.List) string {
	if list.Sealed {
		return "a listed node that serves the sealed page"
	}
	return "a listed node"
}

// needsOneThatIsDown reports whether each login under a list must pass through a node that has an outage.
func (s *snapshot) needsOneThatIsDown(list fwdlist.List) bool {
	isDown := func(f fwdlist.Forwarder) bool { return s.byID[gossip.IDOf(f.Key)].Suspended == outage }
	return len(list.Forwarders) > 0 && len(list.PassingOver(isDown).ByOperator()) < list.Split
}
