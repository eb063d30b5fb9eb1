// Package accesslog is a site's log of sign-ins and refusals.
//
// It gets only addresses that a login has verified, so nobody can put another's name in it. No route reads it,
// and whether an entry is written depends on the visitor's own session alone. So it shows a provider nothing.
package accesslog

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/store"
)

// An Entry is one sign-in or refusal. It names no rule, which could hold an address that is to be erased.
type Entry struct {
	Time    time.Time `json:"time"`
	Email   string    `json:"email"`
	Method  string    `json:"method"`
	Site    string    `json:"site"`
	App     string    `json:"app,omitempty"`
	Refusal string    `json:"refusal,omitempty"`
}

const (
	// An entry's key is its site's host, its time and a random end.
	entries table.Of[Entry] = "rp/log/"
	// keptFor holds the time for which each site's entries are stored.
	keptFor table.Of[table.Kept] = "rp/log-retention/*/"
)

// lastAnswers holds what an app last answered a login, as an Entry's Refusal.
var lastAnswers = table.Sessions[string]("rp/log-last/")

// repeatAfter is when the same answer to the same login is worth another entry.
const repeatAfter = 24 * time.Hour

// A Log is one site's. With no Keep, it is off.
type Log struct {
	Store store.Store
	Site  string // its host
	Keep  time.Duration
}

// Add stores an entry, with the present time.
func (l Log) Add(tx store.Tx, entry Entry) error {
	if l.Keep == 0 {
		return nil
	}
	entry.Time = time.Now().UTC()
	entry.Site = l.Site
	key := fmt.Sprintf("%s/%016x%s", l.Site, entry.Time.UnixNano(), rand.Text()[:8])
	return entries.PutUntil(tx, key, entry, entry.Time.Add(l.Keep))
}

// AddIfNew is Add for an app's answer, unless login got the same from it within a day.
// So a session can add few entries, and the limit on sessions bounds the log. The log must be on.
func (l Log) AddIfNew(ctx context.Context, login string, entry Entry) error {
	key := token.Hash(login + " " + entry.App)
	var isNew bool
	check := func(tx store.Tx) error {
		last, err := lastAnswers.GetWithin(tx, key, repeatAfter)
		isNew = errors.Is(err, store.ErrNotFound) || last != entry.Refusal
		return table.UnlessMissing(err)
	}
	if err := l.Store.View(ctx, check); err != nil || !isNew {
		return err
	}
	return l.Store.Update(ctx, func(tx store.Tx) error {
		// A page's requests come together.
		if err := check(tx); err != nil || !isNew {
			return err
		}
		if err := lastAnswers.PutUntil(tx, key, entry.Refusal, time.Now().Add(repeatAfter)); err != nil {
			return err
		}
		return l.Add(tx, entry)
	})
}

// ApplyKeep gives the stored entries the lifetime that new ones get, if that has changed.
// With the log off they keep their own, so that a forgotten setting loses nothing.
func (l Log) ApplyKeep(ctx context.Context) error {
	if l.Keep == 0 {
		return nil
	}
	retention := table.Retention[Entry]{
		Entries: entries + table.Of[Entry](l.Site+"/"), TimeOf: func(e Entry) time.Time { return e.Time }, Row: keptFor.For(l.Site),
	}
	return retention.Set(ctx, l.Store, l.Keep)
}

// ErrDamaged means that Walk gave all the entries that can be read, but not all can.
var ErrDamaged = errors.New("the log of sign-ins has damaged entries, which are left out")

// Walk gives use the entries that match, some at a time: each site's in turn, oldest first.
func Walk(ctx context.Context, db store.Store, matches func(Entry) bool, use func([]Entry) error) error {
	var damage error
	for batch, err := range table.Batches(ctx, db, string(entries)) {
		if err != nil {
			return err
		}
		var found []Entry
		for _, record := range batch {
			entry, err := entries.Decode(record)
			if err != nil {
				damage = ErrDamaged
				continue
			}
			if matches(entry) {
				found = append(found, entry)
			}
		}
		if len(found) == 0 {
			continue
		}
		if err := use(found); err != nil {
			return err
		}
	}
	return damage
}

// Erase deletes the entries of an address at every site, and the damaged ones that hold it. It returns how many.
func Erase(ctx context.Context, db store.Store, email string) (int, error) {
	quoted := fmt.Appendf(nil, `"%s"`, table.InJSON(email))
	isHers := func(record store.Record) bool {
		entry, err := entries.Decode(record)
		if err != nil {
			return bytes.Contains(record.Value, quoted)
		}
		return entry.Email == email
	}
	return table.Purge(ctx, db, string(entries), isHers, table.Drop)
}
