package web

import (
	"net/http"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/wire"
)

// A Cookie is for one host, and hidden from scripts.
type Cookie struct {
	name   string
	secure bool
}

// NewCookie names a cookie of origin. Plain HTTP on localhost goes without
// __Host- and Secure, because WebKit would drop the cookie.
func NewCookie(origin wire.Origin, name string) Cookie {
	if origin.Secure() {
		return Cookie{name: "__Host-" + name, secure: true}
	}
	return Cookie{name: name}
}

// IsOurCookie reports whether a cookie's name is one that any of our parties sets.
func IsOurCookie(name string) bool {
	return strings.HasPrefix(strings.TrimPrefix(name, "__Host-"), "spresso-")
}

// Read returns the value, or "" if there is none.
func (c Cookie) Read(r *http.Request) string {
	cookie, err := r.Cookie(c.name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

// Set stores a value in the browser.
func (c Cookie) Set(w http.ResponseWriter, value string, lifetime time.Duration) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure everywhere but on localhost.
		Name: c.name, Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		Secure: c.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

// Clear removes the cookie from the browser.
func (c Cookie) Clear(w http.ResponseWriter) { c.Set(w, "", -time.Second) }
