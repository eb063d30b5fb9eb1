package web

import (
	"net/http"

	"github.com/fwdnet/spresso/internal/wire"
)

const (
	// HSTS is the Strict-Transport-Security that keeps browsers on HTTPS for two years.
	HSTS = "max-age=63072000"
	// Inert is the Content-Security-Policy of all that a forwarder's origin serves but FWDdoc.
	Inert = "default-src 'none'; sandbox"
)

// SetHSTS sets HSTS, if origin uses HTTPS.
func SetHSTS(header http.Header, origin wire.Origin) {
	if origin.Secure() {
		header.Set("Strict-Transport-Security", HSTS)
	}
}

// SetInert keeps an answer from running a script.
func SetInert(header http.Header) {
	header.Set("Content-Security-Policy", Inert)
	header.Set("X-Content-Type-Options", "nosniff")
}
