package rp

import (
	"context"
	"time"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp/internal/accesslog"
	"github.com/fwdnet/spresso/store"
)

// A LogEntry is a sign-in or a refusal, in the log that Config.KeepLog turns on.
type LogEntry struct {
	Time   time.Time `json:"time"`
	Email  string    `json:"email"`
	Method string    `json:"method"`
	// Site is the host of the Login.
	Site string `json:"site"`
	// App is an app's host or client ID. It is empty for the login itself.
	App string `json:"app,omitempty"`
	// Refusal is empty if the user got in. Ours are deny, method, groups_withheld, no_rule and on_login.
	Refusal string `json:"refusal,omitempty"`
}

// WalkLog gives use the entries in db since a time, in parts: each site's in turn, oldest first. It stops at use's first
// error. who is an address with its other spellings, "@domain" without its subdomains, or "" for all.
// If some entries are damaged, it gives all the others, and then fails.
func WalkLog(ctx context.Context, db store.Store, who string, since time.Time, use func([]LogEntry) error) error {
	wanted, err := address.ParseWho(who)
	if err != nil {
		return err
	}
	matches := func(entry accesslog.Entry) bool {
		return wanted.HasAnySpelling(wire.Address(entry.Email)) && !entry.Time.Before(since)
	}
	return accesslog.Walk(ctx, db, matches, func(stored []accesslog.Entry) error {
		part := make([]LogEntry, len(stored))
		for i, entry := range stored {
			part[i] = LogEntry(entry)
		}
		return use(part)
	})
}
