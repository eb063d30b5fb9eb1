// Package monitor serves a server's health, readiness and Prometheus metrics,
// as docs/monitoring.md describes them.
//
//	m := monitor.New("fwd", db)
//	node, err := fwdnode.New(ctx, fwdnode.Config{Origin: origin, Store: m.Store(), Report: (*report.Reporter)(hub)})
//	public := m.Count(node)
//	private := m.Handler(monitor.Subject{Party: hub.Vitals})
//
// Every label's value comes from a fixed set in this package, never from a request.
package monitor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
	"github.com/fwdnet/spresso/store"
)

const checkTimeout = 3 * time.Second

// A Monitor watches one server.
type Monitor struct {
	role    string
	store   store.Store
	metrics *prometheus.Registry
	subject atomic.Pointer[Subject]
}

// New returns a Monitor for a role, such as "rp".
func New(role string, db store.Store) *Monitor {
	m := &Monitor{role: role, metrics: prometheus.NewRegistry()}
	m.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.store = m.countErrors(db)
	return m
}

// Store returns the store for the party to use, so that its failures are counted.
func (m *Monitor) Store() store.Store { return m.store }

// A Subject is what is examined at each probe or scrape.
type Subject struct {
	Party      vitals.Source               // may be nil
	Writes     func(context.Context) error // gives the result of the latest timed write; may be nil
	InDatabase bool                        // the store may turn out to be a standby
	TLS        *tls.Config                 // nil if the server doesn't do TLS
	Hosts      []string                    // that need a certificate, the origin's first
}

// Follow replaces the Subject that Handler was given.
func (m *Monitor) Follow(subject Subject) { m.subject.Store(&subject) }

// Handler serves /healthz, /readyz and /metrics. Call it once.
func (m *Monitor) Handler(subject Subject) http.Handler {
	m.Follow(subject)
	m.metrics.MustRegister(gauges(func() findings { return m.examine(context.Background()) }))
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if err := m.examine(r.Context()).unready; err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	// A compressor's buffers would cost more memory than all the metrics.
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.metrics, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4}))
	return mux
}

type findings struct {
	unready      error
	party        vitals.Report
	certificates []time.Time // when each host's expires; zero if it has none
	overdue      []time.Time // when each should have been renewed
}

func (m *Monitor) examine(ctx context.Context) (found findings) {
	subject := *m.subject.Load()
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	err := m.store.View(ctx, func(tx store.Tx) error {
		_, err := tx.Get("monitor/probe")
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	if err == nil && subject.Party != nil {
		found.party, err = subject.Party(ctx)
	}
	if err != nil {
		err = fmt.Errorf("the store doesn't answer: %w", err)
	} else if err = m.checkWrites(ctx, subject); err != nil {
		err = fmt.Errorf("the store takes no writes: %w", err)
	}
	found.unready = errors.Join(err, found.party.Unready)
	if subject.TLS == nil {
		return found
	}
	for _, host := range subject.Hosts {
		leaf := certificateOf(subject.TLS, host)
		found.certificates = append(found.certificates, leaf.NotAfter)
		found.overdue = append(found.overdue, OverdueAt(leaf))
	}
	// Only the origin's counts here: one app's trouble must not take the others out of service.
	if expires := found.certificates[0]; expires.IsZero() {
		found.unready = errors.Join(found.unready, errors.New("there is no TLS certificate yet; the server's log says why"))
	} else if time.Now().After(expires) {
		found.unready = errors.Join(found.unready, fmt.Errorf("the TLS certificate expired at %s", expires.Format(time.RFC3339)))
	}
	return found
}

// checkWrites doesn't wait for the timer to find a database that only reads. Deleting nothing costs no disk.
// In a file it would find nothing, and wait for other updates with no limit.
func (m *Monitor) checkWrites(ctx context.Context, subject Subject) error {
	if subject.Writes == nil {
		return nil
	}
	if err := subject.Writes(ctx); err != nil || !subject.InDatabase {
		return err
	}
	return m.store.Update(ctx, func(tx store.Tx) error { return tx.Delete("monitor/probe") })
}
