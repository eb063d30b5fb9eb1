package main

import (
	"crypto/tls"
	"net/http"

	"github.com/fwdnet/spresso/internal/monitor"
	"github.com/fwdnet/spresso/internal/monitor/vitals"
)

// monitoring gathers what --admin-listen reports on.
type monitoring struct {
	monitor *monitor.Monitor // nil without the flag
	party   vitals.Source
}

// watch reports on party, if it has anything to tell. A role calls it when its
// handler is not the party itself.
func (m *monitoring) watch(party any) {
	if source, ok := party.(vitals.Source); ok {
		m.party = source
	}
}

// handlers returns party with its requests counted, and the admin port's handler.
func (m *monitoring) handlers(party http.Handler, certificates *tls.Config, hosts []string) (public, private http.Handler) {
	m.watch(party)
	return m.monitor.Count(party), m.monitor.Handler(monitor.Subject{Party: m.party, TLS: certificates, Hosts: hosts})
}
