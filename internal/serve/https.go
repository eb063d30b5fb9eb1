package serve

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/fwdnet/spresso/internal/wire"
)

// HSTS tells browsers, in every answer of next, to use only HTTPS for this host.
func HSTS(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Strict-Transport-Security", "max-age=63072000")
		next.ServeHTTP(w, r)
	})
}

// Redirect sends each request to the same path and query at origin, whatever
// host it names. The body is plain text: a forwarder's host has no page but FWDdoc.
func Redirect(origin wire.Origin) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target := r.URL.RequestURI()
		if !strings.HasPrefix(target, "/") { // "x:@other.example" would change the host.
			target = "/"
		}
		header := w.Header()
		header.Set("Location", origin.URL(target))
		header.Set("Content-Type", "text/plain; charset=utf-8")
		header.Set("X-Content-Type-Options", "nosniff")
		w.WriteHeader(http.StatusPermanentRedirect)
		fmt.Fprintln(w, "This server is at", origin)
	})
}
