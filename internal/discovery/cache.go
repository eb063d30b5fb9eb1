// Package discovery finds a mail domain's keys, and keeps them.
//
// A fetch shows the provider this site's address. So only the first login for a
// domain causes one; later fetches follow a timer that no login can influence.
package discovery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	refreshEvery = 12 * time.Hour
	retryEvery   = time.Hour
)

type entry struct {
	Support wire.Support `json:"support"`
	Refresh time.Time    `json:"refresh"`
}

const entries = table.Of[entry]("rp/provider/")

// A Cache holds the support documents that a site has fetched.
type Cache struct {
	Site  wire.Origin
	HTTP  *http.Client
	Store store.Store
	Log   *slog.Logger

	fetches singleflight.Group
}

// Known returns a stored document, or store.ErrNotFound. It never fetches.
func (c *Cache) Known(ctx context.Context, domain string) (wire.Support, error) {
	known, err := entries.Read(ctx, c.Store, domain)
	return known.Support, err
}

// Discover is Known, but fetches a missing document, once for all who wait.
func (c *Cache) Discover(ctx context.Context, domain string) (wire.Support, error) {
	ctx = context.WithoutCancel(ctx) // Others may be waiting.
	found, err, _ := c.fetches.Do(domain, func() (any, error) {
		if support, err := c.Known(ctx, domain); !errors.Is(err, store.ErrNotFound) {
			return support, err
		}
		support, _, err := Lookup(ctx, c.HTTP, c.Site, domain)
		if err != nil {
			c.Log.Info("no provider found", "domain", domain, "error", err)
			return support, fmt.Errorf("%w: %w", ErrUnsupported, err)
		}
		return support, c.save(ctx, domain, support, refreshEvery)
	})
	return found.(wire.Support), err
}

// KeepFresh refreshes the stored documents until ctx ends.
func (c *Cache) KeepFresh(ctx context.Context) {
	for {
		if err := c.refreshDue(ctx); err != nil && ctx.Err() == nil {
			c.Log.Error("can't refresh the support documents", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(jitter(5 * time.Minute)):
		}
	}
}

func (c *Cache) refreshDue(ctx context.Context) error {
	due := map[string]wire.Support{}
	err := c.Store.View(ctx, func(tx store.Tx) error {
		return entries.Scan(tx, "", func(domain string, known entry) error {
			if time.Now().After(known.Refresh) {
				due[domain] = known.Support
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	for domain, known := range due {
		support, _, err := Lookup(ctx, c.HTTP, c.Site, domain)
		next := refreshEvery
		if err != nil {
			c.Log.Warn("a provider didn't answer; its known keys stay in use", "domain", domain, "error", err)
			support, next = known, retryEvery
		}
		if err := c.save(ctx, domain, support, next); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cache) save(ctx context.Context, domain string, support wire.Support, refreshIn time.Duration) error {
	return c.Store.Update(ctx, func(tx store.Tx) error {
		return entries.Put(tx, domain, entry{support, time.Now().Add(jitter(refreshIn))})
	})
}

// jitter returns d, give or take a sixth.
func jitter(d time.Duration) time.Duration {
	return d - d/6 + rand.N(d/3) //nolint:gosec // It spreads load, and hides nothing.
}
