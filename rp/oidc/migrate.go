package oidc

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// holdOfflineGrantsBySession runs once for a store. An older release held grants by their user's sub.
// To look there at a sign-out would let anyone with her address time how many she has.
func (b *Bridge) holdOfflineGrantsBySession(ctx context.Context, done table.Of[bool]) error {
	if _, err := done.Read(ctx, b.store, ""); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	// Holding a grant again changes nothing, so a start that was cut short can do it all over.
	err := table.UpdateInBatches(ctx, b.store, string(b.issued.holdings), func(tx store.Tx, holdings []store.Record) error {
		for _, holding := range holdings {
			if err := b.holdEachBySession(tx, holding); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return b.store.Update(ctx, func(tx store.Tx) error { return done.Put(tx, "", true) })
}

func (b *Bridge) holdEachBySession(tx store.Tx, holding store.Record) error {
	if isOffline := strings.HasSuffix(holding.Key, "/true"); !isOffline {
		return nil
	}
	keys, err := b.issued.holdings.Decode(holding)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if err := b.holdBySession(tx, key); err != nil {
			return err
		}
	}
	return nil
}

func (b *Bridge) holdBySession(tx store.Tx, key string) error {
	row, err := b.issued.grants.Get(tx, key)
	if err != nil {
		return table.UnlessMissing(err)
	}
	sid := b.sid(row.Client, row.Session)
	return b.issued.hold(tx, holder(row.Client, sid, true), key, time.Now().Add(maxOfflineLifetime))
}
