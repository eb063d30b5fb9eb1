package registry_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"filippo.io/torchwood"

	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/testnet"
	"github.com/fwdnet/spresso/registry"
	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/storetest"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(ctx context.Context, db store.Store, split int) *registry.Registry {
	return must(registry.New(ctx, registry.Config{Origin: "https://Registry.test:443/", Store: db, Split: split, Log: quiet}))
}

func key(seed int) string {
	return must(torchwood.NewCosignatureSigner("node", ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%032d", seed)))).Verifier().String()
}

func current(t *testing.T, reg *registry.Registry) fwdlist.Verified {
	answer := httptest.NewRecorder()
	reg.ServeHTTP(answer, httptest.NewRequest("GET", fwdlist.Path, nil))
	if got := answer.Header().Get("Strict-Transport-Security"); got != "max-age=63072000" {
		t.Errorf("HSTS is %q", got)
	}
	return must(must(fwdlist.ParseTrust(must(reg.Trust(t.Context())))).Open(answer.Body.Bytes(), time.Now()))
}

func TestASiteGetsTheListOverHTTPS(t *testing.T) {
	reg := start(t.Context(), storetest.Open(t), 3)
	var admitting sync.WaitGroup
	for i := range 12 {
		admitting.Go(func() {
			must(0, reg.Admit(t.Context(), fmt.Sprintf("fwd%d.test", i), fmt.Sprint("operator ", i%3), key(i)))
		})
	}
	admitting.Wait()
	net := testnet.New(t)
	net.Serve("registry.test", reg)
	path := filepath.Join(t.TempDir(), "trust")
	must(0, os.WriteFile(path, []byte(must(reg.Trust(t.Context()))), 0o600))

	web := must(fetch.NewClient(fetch.Config{Proxy: net.Proxy(), RootCAs: net.Roots()}))
	client := must(fwdlist.NewClient(fwdlist.ClientConfig{TrustFile: path, HTTP: web, Store: storetest.Open(t), Log: quiet}))
	client.Start(t.Context())
	list := must(client.List())
	if picked := must(list.Pick(rand.Reader)); len(picked) != 3 || len(list.Forwarders) != 12 || current(t, reg).Index != 12 {
		t.Errorf("picked %v from %v", picked, list.Forwarders)
	}
}

func TestAdmit(t *testing.T) {
	reg := start(t.Context(), storetest.Open(t), 0)
	must(0, reg.Admit(t.Context(), "https://a.test", "Ant", key(1)))
	must(0, reg.Admit(t.Context(), "A.test:443", "Ant", key(1)))
	for want, node := range map[string][3]string{
		"not an origin":   {"https://b.test/x", "Bee", key(2)},
		"localhost name":  {"http://b.localhost", "Bee", key(2)},
		"operator's name": {"b.test", "", key(2)},
		"not a key":       {"b.test", "Bee", ""},
		"already in use":  {"b.test", "Bee", key(1)},
	} {
		if err := reg.Admit(t.Context(), node[0], node[1], node[2]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	must(0, reg.Admit(t.Context(), "a.test", "Ant", key(3)))
	if got := current(t, reg); got.Index != 2 || len(got.List.Forwarders) != 1 || got.List.Forwarders[0].Key != key(3) {
		t.Errorf("list %d is %s", got.Index, got.Raw)
	}
}

func TestTheListStaysFresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := storetest.Open(t)
		ctx, stop := context.WithCancel(t.Context())
		reg := start(ctx, db, 1)
		must(0, reg.Admit(ctx, "a.test", "Ant", key(1)))
		for range 2 {
			before := current(t, reg)
			time.Sleep(time.Until(before.List.Issued.Add(6 * time.Hour)))
			if got := current(t, reg); got.Index != before.Index+1 || got.List.Expires.Sub(got.List.Issued) != 7*24*time.Hour {
				t.Errorf("six hours after list %d came list %d: %s", before.Index, got.Index, got.Raw)
			}
		}
		stop()
		time.Sleep(7 * time.Hour)

		restarted := start(t.Context(), db, 2)
		if must(restarted.Trust(t.Context())) != must(reg.Trust(t.Context())) {
			t.Error("the key changed")
		}
		if got := current(t, restarted); got.Index != 4 || got.List.Split != 2 || len(got.List.Forwarders) != 1 || !got.List.Issued.Equal(time.Now()) {
			t.Errorf("after a restart, list %d is %s", got.Index, got.Raw)
		}
	})
}

func TestNewRefuses(t *testing.T) {
	for want, config := range map[string]registry.Config{
		"plain HTTP":    {Origin: "http://registry.test"},
		"needs a store": {Origin: "registry.test"},
		"from 1 to 3":   {Origin: "registry.test", Store: storetest.Open(t), Split: 4},
	} {
		if _, err := registry.New(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
