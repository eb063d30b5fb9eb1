package oidc

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/rp/internal/accesslog"
	"github.com/fwdnet/spresso/store"
)

// Move is for a person whose address has changed. At every bridge in db, the new address gets the subs of the old one,
// and whoever has the old one from then on gets new subs. It ends the sessions of both, and with them
// their tokens, and returns how many sessions that was.
//
// It refuses a new address that has a session, that the log shows in an app, or that someone has already
// moved to, and an old one that has been moved and not seen since. Moving straight back gives both addresses the subs that they had.
func Move(ctx context.Context, db store.Store, oldAddress, newAddress string) (ended int, err error) {
	m, err := newMove(ctx, db, oldAddress, newAddress)
	if err != nil {
		return 0, err
	}
	if err := m.checkUse(ctx, db); err != nil {
		return 0, err
	}
	if err := db.View(ctx, func(tx store.Tx) error { _, _, err := m.read(tx); return err }); err != nil {
		return 0, err
	}
	// First, so that no live token comes to name another sub.
	if ended, err = rp.EndSessions(ctx, db, string(m.from)); err != nil {
		return ended, fmt.Errorf("the address was not moved: %w", err)
	}
	if err := db.Update(ctx, m.record); err != nil {
		return ended, err
	}
	for _, email := range []wire.Address{m.from, m.to} { // Either may have signed in meanwhile.
		more, err := rp.EndSessions(ctx, db, string(email))
		if err != nil {
			return ended, fmt.Errorf("the address was moved, but end the sessions of both with spresso rp session end: %w", err)
		}
		ended += more
	}
	return ended, nil
}

type move struct {
	from, to wire.Address
	hashes   token.Hasher
}

func newMove(ctx context.Context, db store.Store, oldAddress, newAddress string) (m move, err error) {
	if m.from, err = address.Typed(oldAddress); err != nil {
		return m, fmt.Errorf("the old address: %w", err)
	}
	if m.to, err = address.Typed(newAddress); err != nil {
		return m, fmt.Errorf("the new address: %w", err)
	}
	if m.from == m.to {
		return m, errors.New("the old and the new address are the same")
	}
	m.hashes, err = token.LoadHasher(ctx, db, identityHashes)
	return m, err
}

// checkUse refuses the moves that are most likely mistakes.
func (m move) checkUse(ctx context.Context, db store.Store) error {
	isFree, left, err := m.isFree(ctx, db, m.from)
	if err != nil {
		return err
	}
	if isFree && !left.IsZero() {
		return fmt.Errorf("%s was already moved, at %s. If the new address was mistyped, move that one on to the right address. "+
			"If this is a new owner, have them sign in first", wire.Reveal(string(m.from)), left.UTC().Format(time.RFC3339))
	}
	if isFree, _, err = m.isFree(ctx, db, m.to); err != nil || isFree {
		return err
	}
	return fmt.Errorf("%[1]s is in use: it is signed in, or the log shows it in an app. If that is the same person, run spresso rp user erase %[1]s, "+
		"and move again; the accounts that apps have made for it are then left behind", wire.Reveal(string(m.to)))
}

var errSeen = errors.New("the address is in use")

// isFree reports whether the site, which has no list of users, has no sign of an address since it was last left.
func (m move) isFree(ctx context.Context, db store.Store, email wire.Address) (_ bool, left time.Time, err error) {
	stored, err := identities.Read(ctx, db, m.hashes.Sum(string(email)))
	if table.UnlessMissing(err) != nil {
		return false, left, err
	}
	gotIn := func(e rp.LogEntry) bool { return e.Email == string(email) && e.App != "" && e.Refusal == "" }
	err = rp.WalkSessions(ctx, db, string(email), func([]rp.ListedSession) error { return errSeen })
	if err == nil {
		err = rp.WalkLog(ctx, db, string(email), stored.Left, func(entries []rp.LogEntry) error {
			if slices.ContainsFunc(entries, gotIn) {
				return errSeen
			}
			return nil
		})
	}
	switch {
	case errors.Is(err, errSeen):
		return false, stored.Left, nil
	case err == nil, errors.Is(err, accesslog.ErrDamaged): // A damaged entry is no sign of anyone.
		return true, stored.Left, nil
	}
	return false, stored.Left, err
}

func (m move) record(tx store.Tx) error {
	person, there, err := m.read(tx)
	if err != nil {
		return err
	}
	from := m.hashes.Sum(string(m.from))
	to := m.hashes.Sum(string(m.to))
	left := identity{Seed: rand.Text(), Left: time.Now()}
	if isUndo := person.From == to; isUndo {
		left = *person.Displaced
	}
	if err := identities.Put(tx, from, left); err != nil {
		return err
	}
	return identities.Put(tx, to, identity{Subs: person.Subs, Seed: person.Seed, From: from, Displaced: &there})
}

// read returns the identities of both addresses, unless someone has moved to the new one.
func (m move) read(tx store.Tx) (person, there identity, err error) {
	if there, err = m.identityOf(tx, m.to); err != nil {
		return person, there, err
	}
	if there.From != "" {
		return person, there, fmt.Errorf("%s is in use: someone has already been moved to it. If that was another person, move them on first", wire.Reveal(string(m.to)))
	}
	person, err = m.identityOf(tx, m.from)
	return person, there, err
}

func (m move) identityOf(tx store.Tx, email wire.Address) (identity, error) {
	stored, err := identities.Get(tx, m.hashes.Sum(string(email)))
	if errors.Is(err, store.ErrNotFound) {
		return firstIdentity(tx, email)
	}
	return stored, err
}

// firstIdentity works out the subs that follow from an address, so that the address itself needn't be kept.
func firstIdentity(tx store.Tx, email wire.Address) (identity, error) {
	person := identity{Subs: map[string]string{}, Seed: rand.Text()}
	err := sectors.Scan(tx, "", func(place string, _ bool) error {
		person.Subs[place] = ""
		return nil
	})
	if err != nil {
		return person, err
	}
	if len(person.Subs) == 0 {
		return person, tx.Scan(bridgeRows, func(store.Record) error { return errUnlisted })
	}
	for place := range person.Subs {
		host, sector, _ := strings.Cut(place, "/")
		key, err := pseudonymKeys.Get(tx, host+pseudonymKeyName)
		if err != nil {
			return person, err
		}
		person.Subs[place] = pseudonym(key, "sub", sector, string(email))
	}
	return person, nil
}

// errUnlisted is for a store that only an older release has served from.
var errUnlisted = errors.New("the store doesn't list the site's OpenID Connect clients yet; start the server once with its [[client]] sections, and move again")
