package gateway

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/fwdnet/spresso/internal/web"
)

// Both are outside the login's prefix, which a proxy passes on from browsers.
const (
	// forwardAuthPath answers a refusal with what the browser should get, as Caddy and Traefik expect.
	forwardAuthPath = "/spresso-auth"
	// authRequestPath answers it with a bare 401, since nginx takes no redirect.
	authRequestPath = "/spresso-auth/status"
)

// noCookies stands for an empty Cookie header. Some proxies would keep the
// client's header, and so our cookie, if ours were empty.
const noCookies = "_="

// cacheLimitHeader holds what the proxy must add to the Cache-Control of the app's answer.
const cacheLimitHeader = "Remote-Cache-Control"

// serveForwardAuth judges the request that a proxy describes in X-Forwarded headers.
func (g *Gateway) serveForwardAuth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	a, target, err := g.forwardedRequest(r)
	if err != nil {
		web.Fail(w, r, g.log, g.languages, err)
		return
	}
	user, err := a.decide(r, vouchedMethod(r), target)
	switch {
	case err == nil:
		// Even the empty ones, so that the proxy overwrites a client's copies.
		for i, value := range a.identity(user) {
			w.Header().Set(identityHeaders[i], value)
		}
		w.Header().Set("Cookie", cmp.Or(theirCookies(r.Header), noCookies))
		w.Header().Set(cacheLimitHeader, "")
		if user.Email != "" {
			w.Header().Set(cacheLimitHeader, cacheLimit(r, target.Path))
		}
	case r.URL.Path == authRequestPath && errors.Is(err, web.ErrSignedOut):
		w.WriteHeader(http.StatusUnauthorized)
	default:
		a.refuse(w, r, cmp.Or(r.Header.Get("X-Forwarded-Method"), r.Method), r.Header.Get("X-Forwarded-Uri"), user, err)
	}
}

// vouchedMethod returns the client's method, or "" if the client may have written the header.
// An nginx that isn't told to set it passes the client's on, but never adds a query.
func vouchedMethod(r *http.Request) string {
	methods := r.Header.Values("X-Forwarded-Method")
	if len(methods) != 1 {
		return ""
	}
	fromNginx := r.URL.Path == authRequestPath
	if fromNginx && r.URL.RawQuery != "method="+methods[0] {
		return ""
	}
	return methods[0]
}

func (g *Gateway) forwardedRequest(r *http.Request) (*app, *url.URL, error) {
	if !g.proxies.Sent(r) {
		return nil, nil, web.Refusef(http.StatusForbidden, "untrusted_proxy", "Forward auth is only for the proxies in --trusted-proxy.")
	}
	hosts := r.Header.Values("X-Forwarded-Host")
	uris := r.Header.Values("X-Forwarded-Uri")
	if len(hosts) != 1 || len(uris) != 1 {
		return nil, nil, web.Refusef(http.StatusForbidden, "bad_forward_auth", "The proxy must set X-Forwarded-Host and X-Forwarded-Uri, once each.")
	}
	a := g.appAt(hosts[0])
	if a == nil || a.proxy != nil {
		return nil, nil, web.Refusef(http.StatusForbidden, "unknown_app", "No app that uses forward auth is set up for %.100q.", hosts[0])
	}
	target, err := url.ParseRequestURI(uris[0])
	if err != nil {
		return nil, nil, web.Refuse(http.StatusForbidden, "bad_forward_auth", "The address is malformed.")
	}
	// The proxy overwrites the usual spellings. Any other would reach the app.
	for name := range r.Header {
		if plain := plainName(name); plain != name && slices.Contains(identityHeaders, plain) {
			return nil, nil, web.Refusef(http.StatusForbidden, "forged_header", "The header %.40q isn't allowed.", name)
		}
	}
	return a, target, nil
}
