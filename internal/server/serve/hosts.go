package serve

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/web"
)

// startPatience is how long a client waits for a Host that is still starting.
const startPatience = 5 * time.Second

// A Host is one of the servers that share a pair of ports.
type Host struct {
	ready     chan struct{}
	markReady func()
	doors     atomic.Pointer[doors]
}

type doors struct {
	tls          *tls.Config
	main, detour http.Handler
}

// NewHost returns a Host whose clients wait for Open.
func NewHost() *Host {
	ready := make(chan struct{})
	return &Host{ready: ready, markReady: sync.OnceFunc(func() { close(ready) })}
}

// Open lets clients in, to main or else, on the port for plain HTTP, to detour. config may be nil.
// A later call holds for new handshakes and requests.
func (h *Host) Open(config *tls.Config, main, detour http.Handler) {
	config = config.Clone()
	if config != nil {
		if len(config.NextProtos) == 0 {
			config.NextProtos = []string{"h2", "http/1.1"}
		}
		config.DynamicRecordSizingDisabled = true // Each small record takes a write, and a page is of no use until it is whole.
	}
	h.doors.Store(&doors{tls: config, main: main, detour: detour})
	h.markReady()
}

// Hosts chooses a server by its name. One that is alone gets every name.
type Hosts struct {
	mu     sync.RWMutex
	byName map[string]*Host
	alone  *Host
}

// Set gives h these names, in lower case, in place of those that it had.
func (hs *Hosts) Set(h *Host, names ...string) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if hs.byName == nil {
		hs.byName = map[string]*Host{}
	}
	maps.DeleteFunc(hs.byName, func(_ string, holder *Host) bool { return holder == h })
	for _, name := range names {
		hs.byName[name] = h
	}
	hs.alone = nil
	if holders := slices.Compact(slices.Collect(maps.Values(hs.byName))); len(holders) == 1 {
		hs.alone = holders[0]
	}
}

func (hs *Hosts) named(name string) *Host {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	if hs.alone != nil {
		return hs.alone
	}
	hostname := strings.ToLower((&url.URL{Host: name}).Hostname())
	return hs.byName[strings.TrimSuffix(hostname, ".")]
}

// find returns nil for a name that is nobody's, or whose server doesn't start in time.
func (hs *Hosts) find(ctx context.Context, name string) *Host {
	h := hs.named(name)
	if h == nil {
		return nil
	}
	select {
	case <-h.ready: // Nearly always, and it needs no timer.
		return h
	default:
	}
	select {
	case <-h.ready:
		return h
	case <-ctx.Done():
	case <-time.After(startPatience):
	}
	return nil
}

const nameAdvice = "if it is from your proxy, have that send the host's name, in nginx with proxy_ssl_server_name on and proxy_ssl_name $host"

// TLS gives each name its own server's certificate.
//
// A proxy that names no server gets only a TLS alert, so the log says why. Scanners do the same, so
// it says so once an hour at most, and never quotes the name.
func (hs *Hosts) TLS(log *slog.Logger) *tls.Config {
	warnings := notify.NewWarnings(log, time.Hour)
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if h := hs.find(hello.Context(), hello.ServerName); h != nil {
			return h.doors.Load().tls, nil
		}
		if hello.ServerName == "" {
			warnings.Warn("refused a TLS connection with no server name (SNI); " + nameAdvice)
		} else if hs.named(hello.ServerName) == nil {
			warnings.Warn("refused a TLS connection whose server name (SNI) is no role's; " + nameAdvice)
		}
		return nil, errors.New("no server here has this name")
	}}
}

// ServeHTTP serves the main port. A browser may reuse a connection for every name in its
// certificate. On 421 it opens another, so that no origin is answered under another's handshake.
func (hs *Hosts) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := hs.find(r.Context(), r.Host)
	if h == nil {
		misdirected(w)
		return
	}
	if r.TLS != nil && hs.find(r.Context(), r.TLS.ServerName) != h {
		misdirected(w)
		return
	}
	h.doors.Load().main.ServeHTTP(w, r)
}

// Detour serves the port for plain HTTP.
func (hs *Hosts) Detour(w http.ResponseWriter, r *http.Request) {
	h := hs.find(r.Context(), r.Host)
	if h == nil {
		misdirected(w)
		return
	}
	h.doors.Load().detour.ServeHTTP(w, r)
}

// misdirected sends inert text, because the origin may be a forwarder's.
func misdirected(w http.ResponseWriter) {
	web.SetInert(w.Header())
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, "This connection doesn't serve that host name.", http.StatusMisdirectedRequest)
}
