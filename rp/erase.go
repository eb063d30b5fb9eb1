package rp

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp/internal/accesslog"
	"github.com/fwdnet/spresso/rp/internal/sessions"
	"github.com/fwdnet/spresso/store"
)

// An Erasure counts what Erase removed.
type Erasure struct {
	Sessions   int `json:"sessions"`
	LogEntries int `json:"log_entries"`
	MailCodes  int `json:"mail_codes"`
	// Spellings are others of the address, as with a +tag, that still have sessions or log entries.
	// Each is a user of its own here, so Erase leaves them.
	Spellings []string `json:"spellings,omitempty"`
}

// Erase removes all that the sites in db hold about an address, and so ends its sessions and its apps' tokens.
// It keeps nobody from signing in again. After an error, some may be left: call it again.
func Erase(ctx context.Context, db store.Store, typed string) (erased Erasure, err error) {
	email, err := address.Typed(typed)
	if err != nil {
		return erased, err
	}
	// Codes make sessions, and sessions make log entries, so they go in that order.
	if erased.MailCodes, err = mail.EraseAtSite(ctx, db, email); err != nil {
		return erased, err
	}
	if erased.Sessions, err = sessions.Erase(ctx, db, email); err != nil {
		return erased, err
	}
	if erased.LogEntries, err = accesslog.Erase(ctx, db, string(email)); err != nil {
		return erased, err
	}
	erased.Spellings, err = storedSpellings(ctx, db, email)
	return erased, err
}

// maxSpellings bounds the answer, since a user can make up any number.
const maxSpellings = 100

func storedSpellings(ctx context.Context, db store.Store, email wire.Address) ([]string, error) {
	found := map[string]bool{}
	note := func(other string) {
		if len(found) < maxSpellings && address.Alike(wire.Address(other), email) {
			found[other] = true
		}
	}
	err := sessions.Walk(ctx, db, "", func(part []sessions.Listed) error {
		for _, session := range part {
			note(session.Email)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = WalkLog(ctx, db, string(email), time.Time{}, func(part []LogEntry) error {
		for _, entry := range part {
			note(entry.Email)
		}
		return nil
	})
	if errors.Is(err, accesslog.ErrDamaged) { // Those that held the address are gone.
		err = nil
	}
	return slices.Sorted(maps.Keys(found)), err
}
