package discovery

import (
	"crypto/ed25519"
	"encoding/json"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/logintest"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store/storetest"
)

func TestOneFetchAndThenOnlyTheTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches atomic.Int64
		provider := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(time.Second)
			keyID, up := map[int64]string{1: "old", 3: "new"}[fetches.Add(1)]
			if !up {
				w.WriteHeader(http.StatusServiceUnavailable)
			} else if err := json.NewEncoder(w).Encode(wire.Support{Ed25519: map[string]ed25519.PublicKey{keyID: make([]byte, 32)}}); err != nil {
				t.Error(err)
			}
		})
		cache := &Cache{Site: "https://shop.test", HTTP: logintest.Direct(provider), Store: storetest.Open(t), Log: slog.New(slog.DiscardHandler)}
		want := func(keyID string, wantFetches int64) {
			support, err := cache.Discover(t.Context(), "corp.test")
			if err != nil || support.Ed25519[keyID] == nil || fetches.Load() != wantFetches {
				t.Errorf("got %v, %v after %d fetches; want the key %q after %d", support, err, fetches.Load(), keyID, wantFetches)
			}
		}
		var logins sync.WaitGroup
		for range 8 {
			logins.Go(func() { want("old", 1) })
		}
		logins.Wait()

		go cache.KeepFresh(t.Context())
		time.Sleep(10*time.Hour - time.Minute)
		want("old", 1)
		for limit := time.Now().Add(5 * time.Hour); fetches.Load() < 2 && time.Now().Before(limit); {
			time.Sleep(time.Minute)
		}
		want("old", 2) // The provider was down.
		time.Sleep(2 * time.Hour)
		want("new", 3)
	})
}
