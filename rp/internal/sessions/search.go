package sessions

import (
	"context"
	"errors"
	"strings"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// A search finds the sessions of an address, of a domain or of everyone.
type search struct {
	who   address.Who
	shard string // empty unless it is for one address

	withExpired bool // and those too that a fast clock hides

	damage error // of the last row that couldn't be read; the search goes on past those
}

func newSearch(who address.Who, withExpired bool) *search {
	s := &search{who: who, withExpired: withExpired}
	if who.Email != "" {
		s.shard = shardOf(string(who.Email))
	}
	return s
}

// read returns some of a table's matches from a key on, and the key to go on from. That is "" at the end, or after an error.
func (s *search) read(ctx context.Context, db store.Store, rows table.Of[User], from string) (found []Listed, next string, err error) {
	err = db.View(ctx, func(tx store.Tx) (err error) {
		scan := func() (err error) {
			found, next, err = s.scan(ctx, tx, rows, from)
			return err
		}
		if s.withExpired {
			return table.WithExpired(tx, scan)
		}
		err = scan()
		if err != nil || rows == livePrefix {
			return err
		}
		found, err = onlyExpired(tx, found)
		return err
	})
	if err != nil {
		return found, "", err
	}
	return found, next, nil
}

var errPaused = errors.New("the scan goes on from another key")

func (s *search) scan(ctx context.Context, tx store.Tx, rows table.Of[User], from string) (found []Listed, next string, err error) {
	prefix := string(rows)
	err = table.ScanFrom(tx, prefix, from, func(record store.Record) error {
		site, id, _ := strings.Cut(strings.TrimPrefix(record.Key, prefix), "/")
		if nextID, skips := skipFrom(id, s.shard); skips {
			next = prefix + site + "/" + nextID
			return errPaused
		}
		if len(found) == partSize {
			next = record.Key
			return errPaused
		}
		user, err := rows.Decode(record)
		if err != nil {
			s.damage = err
			return ctx.Err()
		}
		if s.who.Has(wire.Address(user.Email)) {
			found = append(found, Listed{User: user.withID(id), Site: site, Expired: rows == retainedPrefix})
		}
		return ctx.Err()
	})
	if errors.Is(err, errPaused) {
		err = nil
	}
	return found, next, err
}

// onlyExpired leaves out the retained sessions that are still live.
func onlyExpired(tx store.Tx, retained []Listed) (expired []Listed, err error) {
	for _, one := range retained {
		_, err := tx.Get(string(tablesOf(one.Site).live) + one.SessionID)
		if errors.Is(err, store.ErrNotFound) {
			expired = append(expired, one)
		} else if err != nil {
			return expired, err
		}
	}
	return expired, nil
}
