package sessions

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// A Listed session is one that List found.
type Listed struct {
	User
	Site    string // its host
	Expired bool   // but retained
}

// partSize is how many sessions Walk holds in memory, and twice that at most.
const partSize = 10_000

// List returns the sessions of every site in db, ordered by address and time.
// who is an address, "@domain", or "" for all.
func List(ctx context.Context, db store.Store, who string) (found []Listed, err error) {
	err = Walk(ctx, db, who, func(part []Listed) error {
		found = append(found, part...)
		return nil
	})
	return sorted(found), err
}

// Walk gives use what List would return, in parts that are each in order. No transaction is open while use runs.
func Walk(ctx context.Context, db store.Store, who string, use func([]Listed) error) error {
	return walk(ctx, db, who, false, use)
}

func walk(ctx context.Context, db store.Store, who string, withExpired bool, use func([]Listed) error) error {
	wanted, err := address.ParseWho(who)
	if err != nil {
		return err
	}
	s := newSearch(wanted, withExpired)
	var part []Listed
	var failures error // A failure in one table must not hide the other.
	for _, rows := range []table.Of[User]{livePrefix, retainedPrefix} {
		for from := string(rows); from != ""; {
			found, next, err := s.read(ctx, db, rows, from)
			failures = errors.Join(failures, err)
			from = next
			part = append(part, found...)
			if len(part) < partSize {
				continue
			}
			if err := use(sorted(part)); err != nil {
				return err
			}
			part = nil
		}
	}
	if len(part) > 0 {
		err = use(sorted(part))
	}
	return errors.Join(failures, s.damage, err)
}

func sorted(found []Listed) []Listed {
	slices.SortFunc(found, func(a, b Listed) int {
		return cmp.Or(strings.Compare(a.Email, b.Email), a.SignedInAt.Compare(b.SignedInAt))
	})
	return found
}

// EndAll ends what List finds for an address or "@domain", and returns how many sessions that was.
func EndAll(ctx context.Context, db store.Store, who string) (ended int, err error) {
	if who == "" {
		return 0, errors.New("name an address or @domain whose sessions are to end")
	}
	err = walk(ctx, db, who, true, func(part []Listed) error {
		// In the order of their keys, a batch writes few pages.
		slices.SortFunc(part, func(a, b Listed) int { return strings.Compare(a.SessionID, b.SessionID) })
		for batch := range slices.Chunk(part, 200) { // Logins go on between them.
			var count int
			err := db.Update(ctx, func(tx store.Tx) (err error) {
				count, err = endEach(tx, batch)
				return err
			})
			if err != nil {
				return err
			}
			ended += count
		}
		return nil
	})
	if err != nil && ended > 0 {
		return ended, fmt.Errorf("%d sessions were ended, and more may be left: %w", ended, err)
	}
	return ended, err
}

// endEach returns how many of the sessions were live or retained.
func endEach(tx store.Tx, batch []Listed) (count int, err error) {
	for _, one := range batch {
		t := tablesOf(one.Site)
		_, err := tx.Get(string(t.live) + one.SessionID)
		if errors.Is(err, store.ErrNotFound) {
			_, err = tx.Get(string(t.retained) + one.SessionID)
		}
		if table.UnlessMissing(err) != nil {
			return 0, err
		}
		if err == nil {
			count++
		}
		if err := t.end(tx, one.SessionID); err != nil {
			return 0, err
		}
	}
	return count, nil
}

// Erase is EndAll for one address. It also drops an older release's counts, which nothing reads, and whose keys hash addresses.
func Erase(ctx context.Context, db store.Store, email wire.Address) (ended int, err error) {
	if _, err := table.Purge(ctx, db, string(retiredSeats), func(store.Record) bool { return true }, table.Drop); err != nil {
		return 0, err
	}
	return EndAll(ctx, db, string(email))
}
