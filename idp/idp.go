// Package idp is an identity provider: it vouches for the addresses of a mail
// domain, and by design can't tell at which site they are used.
//
//	provider, err := idp.New(ctx, idp.Config{Origin: "https://corp.example", Store: db})
//	if err != nil {
//		return err
//	}
//	err = idp.NewAccounts(db).Add(ctx, idp.User{Email: "mira@corp.example"}, password)
//
// A Provider is the http.Handler for its whole origin.
package idp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Config sets up a Provider. It needs Origin and Store.
type Config struct {
	// Origin is the provider's public origin, such as "https://corp.example".
	Origin string
	// Store holds accounts, sessions and the signing keys.
	Store store.Store
	// Domains are the mail domains to vouch for. The default is the origin's host.
	Domains []string

	// SkipConfirm signs a returning user in without a click. Any site can then
	// test, unasked, whether a visitor is a given user.
	SkipConfirm bool
	// SessionLifetime is how long a user stays signed in here. The default is 14 days.
	SessionLifetime time.Duration

	// TrustedProxies lists the reverse proxies whose X-Forwarded-For is believed.
	TrustedProxies []netip.Prefix
	// Log defaults to slog.Default(). It gets no secret, user address or client IP.
	Log *slog.Logger
}

// A Provider serves the support document, the dialog and /sign.
type Provider struct {
	origin   wire.Origin
	domains  []string
	confirm  bool
	store    store.Store
	proxies  web.Proxies
	keys     signingKeys
	sessions session.Sessions[userSession]
	mux      *web.Mux
}

// New returns a Provider. It makes its signing keys on first use of the store.
func New(ctx context.Context, config Config) (*Provider, error) {
	origin, err := wire.ParseOrigin(config.Origin)
	if err != nil {
		return nil, fmt.Errorf("origin: %w", err)
	}
	p := &Provider{
		origin:  origin,
		confirm: !config.SkipConfirm,
		store:   config.Store,
		proxies: config.TrustedProxies,
		sessions: session.Sessions[userSession]{
			Store:    config.Store,
			Rows:     "idp/session/",
			Cookie:   web.NewCookie(origin, "spresso-provider"),
			Lifetime: cmp.Or(config.SessionLifetime, 14*24*time.Hour),
		},
	}
	switch {
	case p.store == nil:
		return nil, errors.New("a store is needed; open one with package store/bolt")
	case p.sessions.Lifetime < time.Second:
		return nil, errors.New("the session lifetime must be at least a second")
	}
	if p.domains, err = mailDomains(origin, config.Domains); err != nil {
		return nil, err
	}
	if p.keys, err = loadKeys(ctx, p.store); err != nil {
		return nil, err
	}

	p.mux = web.NewMux(origin, cmp.Or(config.Log, slog.Default()))
	p.mux.Get("/{$}", p.serveHome)
	p.mux.Get(wire.SupportPath, p.serveSupport)
	p.mux.Get(wire.DialogPath, p.serveDialog)
	p.mux.Get("/idp/pin-check", pinCheckHandler(origin))
	p.mux.Post("/idp/session", p.describeSession)
	p.mux.Post("/idp/logout", p.logout)
	p.mux.Post("/sign", p.sign)
	return p, nil
}

// ServeHTTP implements http.Handler.
func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.mux.ServeHTTP(w, r) }

func mailDomains(origin wire.Origin, names []string) ([]string, error) {
	if len(names) == 0 {
		names = []string{origin.Hostname()}
	}
	domains := make([]string, len(names))
	for i, name := range names {
		var err error
		if domains[i], err = wire.ParseDomain(name); err != nil {
			return nil, fmt.Errorf("mail domain: %w", err)
		}
	}
	return domains, nil
}
