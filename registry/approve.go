package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/store"
)

// Approve lists a checked application, or a suspended node. The node counts as
// operator; if that is empty, as it did before, or else as it applied.
func (a *Admin) Approve(ctx context.Context, origin, operator string) (Forwarder, error) {
	host, err := hostOf(origin)
	if err != nil {
		return Forwarder{}, err
	}
	if err := a.awaitStart(ctx); err != nil {
		return Forwarder{}, err
	}
	if err := a.dropOvertakenApplication(ctx, host); err != nil {
		return Forwarder{}, err
	}
	var checked, approved node
	err = a.db.View(ctx, func(tx store.Tx) (err error) {
		checked, _, err = candidate(tx, host)
		return err
	})
	if err != nil {
		return Forwarder{}, err
	}
	if a.running != nil {
		if checked.Sealed, err = a.running.checkOrigin(ctx, checked.Member); err != nil {
			return Forwarder{}, err
		}
	}
	err = a.change(ctx, func(tx store.Tx) error {
		n, replacesKey, err := candidate(tx, host)
		if err != nil {
			return err
		}
		if n.Key != checked.Key {
			return fmt.Errorf("%s has just applied with another key; look at it again", host)
		}
		if replacesKey {
			if err := rotateGossipKey(tx); err != nil {
				return err
			}
		}
		if n, err = takeOver(tx, n); err != nil {
			return err
		}
		n.Sealed = checked.Sealed // So a node that went back to the first release can be approved.
		approved, err = admit(tx, n, cmp.Or(strings.TrimSpace(operator), n.Operator))
		return err
	})
	if err != nil {
		return Forwarder{}, err
	}
	return a.describe(approved), nil
}

// admit stores a node as approved, and returns it.
func admit(tx store.Tx, n node, operator string) (_ node, err error) {
	host := n.Origin.Host()
	if n.Operator, err = knownSpelling(tx, host, operator); err != nil {
		return node{}, err
	}
	n = n.approved(time.Now())
	if err := nodes.Put(tx, host, n); err != nil {
		return node{}, err
	}
	if err := applications.Delete(tx, host); err != nil {
		return node{}, err
	}
	_, err = trustFile(tx) // It fails if the node conflicts with another.
	return n, err
}

// dropOvertakenApplication forgets a new key once the origin serves its approved
// one again, as it does when a backup is restored.
func (a *Admin) dropOvertakenApplication(ctx context.Context, host string) error {
	if a.running == nil {
		return nil
	}
	for _, n := range a.running.current.Load().nodes {
		if n.Origin.Host() != host || n.Suspended != newKey {
			continue
		}
		if _, err := a.running.checkOrigin(ctx, n.Member); err == nil {
			return a.db.Update(ctx, func(tx store.Tx) error { return applications.Delete(tx, host) })
		}
	}
	return nil
}

// candidate returns the node that an approval of host would list.
func candidate(tx store.Tx, host string) (n node, replacesKey bool, err error) {
	n, err = nodes.Get(tx, host)
	known := err == nil
	if !known && !errors.Is(err, store.ErrNotFound) {
		return n, false, err
	}
	app, err := applications.Get(tx, host)
	switch {
	case err == nil:
		app.Operator = cmp.Or(n.Operator, app.Operator)
		n.Member = app.Member
		n.Contact = app.Contact
		return n, known, nil
	case !errors.Is(err, store.ErrNotFound):
		return n, false, err
	case !known:
		return n, false, fmt.Errorf("%s has no checked application; start the forwarder with --trust, and read its log", host)
	}
	return n, false, nil
}

// knownSpelling keeps one operator from counting as two by letter case.
func knownSpelling(tx store.Tx, host, operator string) (string, error) {
	all, err := nodes.All(tx)
	same := func(n node) bool { return n.Origin.Host() != host && strings.EqualFold(n.Operator, operator) }
	if i := slices.IndexFunc(all, same); i >= 0 {
		return all[i].Operator, nil
	}
	return operator, err
}

// takeOver forgets the old host of a node that has moved, and returns the node with its past.
func takeOver(tx store.Tx, moved node) (node, error) {
	approved, err := nodes.All(tx)
	for _, old := range approved {
		if old.Key == moved.Key && old.Origin.Host() != moved.Origin.Host() {
			moved.Operator = old.Operator
			moved.History = old.History
			return moved, nodes.Delete(tx, old.Origin.Host())
		}
	}
	return moved, err
}
