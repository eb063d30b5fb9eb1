package registry

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// The policy follows the approved nodes, one change at a time. Like the terms, each
// list takes it from the one before, so the log and its steps are all the state there is.

// abandoned has a row from a forced removal until the next list.
const abandoned table.Of[bool] = "registry/abandoned/"

func witnessesOf(approved []node) (witnesses []fwdlist.Forwarder) {
	for _, n := range approved {
		witnesses = append(witnesses, n.Unmarked())
	}
	return witnesses
}

// A chain is where the changes of policy stand.
type chain struct {
	last    *listlog.Change // nil before the first
	waiting bool            // for the cosignatures of its step
	forced  bool
	size    int64 // of the log
	lists   *listlog.Log
}

func readChain(tx store.Tx, db store.Store) (c chain, err error) {
	id, err := identities.Get(tx, only)
	if errors.Is(err, store.ErrNotFound) {
		return c, nil
	}
	if err != nil {
		return c, err
	}
	c.forced, err = abandoned.Get(tx, only)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return c, err
	}
	c.lists = listlog.New(db, id.Public)
	if c.size, err = c.lists.Size(tx); err != nil {
		return c, err
	}
	c.last, err = c.lists.ChangeAt(tx, fwdlist.Trust{LogKey: id.Public, Registry: id.Origin}, c.size-1)
	if err != nil || c.last == nil {
		return c, err
	}
	kept, err := c.lists.HasStep(tx, c.last.Since)
	c.waiting = !kept
	return c, err
}

// next returns the policy for the next list, with its witnesses.
func (c chain) next(approved []fwdlist.Forwarder) (fwdlist.Policy, []fwdlist.Forwarder) {
	switch {
	case c.last == nil:
		return fwdlist.Policy{Since: c.size}, approved
	case c.forced && c.waiting: // The pending policy was never cosigned, so link to the one before it.
		return fwdlist.Policy{Since: c.size, Previous: c.last.Previous, Forced: true}, approved
	case !c.forced && (c.waiting || len(approved) == 0 || slices.Equal(approved, c.last.New)):
		return c.last.Policy, c.last.New
	}
	return fwdlist.Policy{Since: c.size, Previous: &c.last.Since, Forced: c.forced}, approved
}

// outgoing returns the nodes that are no longer approved, but whose cosignatures sites still need.
func (c chain) outgoing(approved []fwdlist.Forwarder) []fwdlist.Forwarder {
	if c.last == nil || c.forced {
		return nil
	}
	needed := slices.Clone(c.last.New)
	if c.waiting {
		needed = append(needed, c.last.Old...)
	}
	return slices.DeleteFunc(needed, func(w fwdlist.Forwarder) bool {
		return slices.ContainsFunc(approved, func(f fwdlist.Forwarder) bool { return f.Key == w.Key })
	})
}

// date marks the trust file of the approved nodes with the first list that has, or could have, their policy.
func (c chain) date(text string, approved []fwdlist.Forwarder) string {
	switch {
	case c.last == nil || len(approved) == 0:
		return text
	case slices.Equal(approved, c.last.New):
		return fwdlist.Dated(text, c.last.Since)
	}
	return fwdlist.Dated(text, c.size)
}

// setPolicy fills in the policy of the next list.
func (r *Registry) setPolicy(tx store.Tx, next *snapshot, list *fwdlist.List) error {
	c, err := readChain(tx, r.db)
	if err != nil {
		return err
	}
	approved := witnessesOf(next.nodes)
	if policy, witnesses := c.next(approved); len(witnesses) > 0 {
		list.SetPolicy(policy, witnesses, approved)
	}
	return abandoned.Delete(tx, only)
}

// noteChain records in next whom the registry waits for, once the list is in the log.
func (r *Registry) noteChain(tx store.Tx, before, next *snapshot) error {
	c, err := readChain(tx, r.db)
	if err != nil {
		return err
	}
	next.stepping = c.waiting
	next.outgoing = c.outgoing(witnessesOf(next.nodes))

	policy := next.list.Policy
	isNew := policy != nil && policy.Since >= before.logSize() && policy.Since == next.head.First
	if isNew && policy.Forced {
		r.log.Warn("the policy was changed by force; sites whose quorum no longer cosigns need a new trust file")
	}
	return nil
}

// hasStepped reports whether the pending change of policy has been cosigned, so that the next may follow.
func (r *Registry) hasStepped(s *snapshot) bool {
	return s.stepping && r.tally.Published().Size > s.list.Policy.Since
}

func (s *snapshot) isOutgoing(hello network.Hello) bool {
	return slices.ContainsFunc(s.outgoing, func(f fwdlist.Forwarder) bool { return f.Key == hello.Key })
}

// welcomeOutgoing lets a removed node cosign through its calls. It gets no gossip key, and its reports don't count.
func (r *Registry) welcomeOutgoing(request *http.Request, hello network.Hello) (network.Welcome, error) {
	if hello.Apply {
		if _, err := r.receiveApplication(request, hello); err != nil {
			r.log.Info("a removed forwarder applied in vain", "origin", hello.Origin, "error", err)
		}
	}
	if signed := hello.Cosignature(); signed != nil {
		r.tally.Add(signed)
		r.news.Ring()
	}
	current := r.current.Load()
	welcome := bareOutgoingWelcome(r.syncEvery().Milliseconds())
	err := r.db.View(request.Context(), func(tx store.Tx) error {
		part, err := r.lists.Part(tx, current.head.Checkpoint, current.logSize(), max(hello.LogSize, 0))
		welcome.Head = &part
		return err
	})
	return welcome, err
}

// keepTakingSteps keeps asking for the steps that no mirror supplied at the start. A site
// whose witnesses have all gone can get them only here.
func (r *Registry) keepTakingSteps(ctx context.Context) {
	for clock.Sleep(ctx, r.syncEvery()) {
		missing, err := r.lists.MissingSteps(ctx)
		approved := r.current.Load().nodes
		if err == nil && len(missing) == 0 {
			return
		}
		if len(approved) == 0 {
			continue
		}
		mirror := listlog.Remote{Client: r.client, Origin: approved[rand.N(len(approved))].Origin} //nolint:gosec // It spreads load.
		for _, since := range missing {
			if r.lists.TakeStep(ctx, mirror, r.start.found.trust, since) == nil {
				r.log.Info("took the proof of a change of policy from a mirror", "index", since)
			}
		}
	}
}
