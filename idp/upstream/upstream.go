// Package upstream signs a provider's users in at their organisation's OpenID
// provider, such as Google or Microsoft Entra ID, which never learns the site.
//
// An issuer's word counts only for the address that the user typed, and only if the issuer
// has verified it, since anyone can open an account at a shared issuer under any address.
//
//	google, err := upstream.New(ctx, upstream.Config{Issuer: "https://accounts.google.com", ClientID: id, ClientSecret: secret})
//	if err != nil {
//		return err
//	}
//	config.Upstreams = []idp.Upstream{{Issuer: google, Name: "Google", Domains: []string{"corp.example"}}}
package upstream

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/wire"
)

const (
	requestTimeout = 10 * time.Second
	maxAnswerSize  = 1 << 20

	maxAge         = 5 * time.Minute         // of the credentials behind a fresh attempt, when it starts
	maxAgeOnReturn = maxAge + 10*time.Minute // An attempt may take that much longer.
	maxClockLead   = 5 * time.Minute         // of the issuer's clock over ours

	// Google ignores max_age, and sends auth_time only if it is asked for by name.
	askForAuthTime = `{"id_token":{"auth_time":{"essential":true}}}`

	rediscoverEvery = time.Hour
	retryEvery      = 15 * time.Second
)

// Config describes an OpenID provider. It needs Issuer, ClientID and ClientSecret.
type Config struct {
	// Issuer is its URL, exactly as its tokens give it.
	Issuer                 string
	ClientID, ClientSecret string

	// Scopes are asked for besides openid, email and profile.
	Scopes []string
	// GroupsClaim names the claim with a user's groups, or a path to it such as
	// realm_access.roles. By default none is read.
	GroupsClaim string
	// RequireClaims are NAME=VALUE pairs that must all hold, such as the tenant at a shared issuer.
	RequireClaims []string

	// Proxy is an http:// or socks5:// proxy for all requests to the issuer.
	Proxy string
	// RootCAs replaces the system's roots for those requests.
	RootCAs *x509.CertPool
	// AllowPrivate lists the private addresses that those requests may reach.
	AllowPrivate []netip.Prefix

	// Log defaults to slog.Default().
	Log *slog.Logger
}

type issuer struct {
	Config
	rules  rules
	client *http.Client

	tried      chan struct{} // closed after the first discovery, whatever came of it
	discovered atomic.Pointer[oidc.Provider]
}

// New doesn't wait for the issuer. It reads the issuer's metadata on a schedule
// until ctx ends, so that no login decides when.
func New(ctx context.Context, config Config) (idp.Issuer, error) {
	origin, err := originOf(config.Issuer)
	if err != nil {
		return nil, fmt.Errorf("the issuer must be a URL such as %s: %w", google, err)
	}
	if config.ClientID == "" || config.ClientSecret == "" {
		return nil, errors.New("a client ID and a client secret are needed")
	}
	config.Log = cmp.Or(config.Log, slog.Default())
	i := &issuer{Config: config, tried: make(chan struct{})}
	if i.rules, err = rulesFor(origin, config); err != nil {
		return nil, err
	}
	i.client, err = fetch.NewClient(fetch.Config{Local: origin.Local(), Proxy: config.Proxy, RootCAs: config.RootCAs, AllowPrivate: config.AllowPrivate})
	if err != nil {
		return nil, err
	}
	i.client.Transport = bounded{i.client.Transport}
	i.client.Timeout = requestTimeout
	go i.keepDiscovering(ctx)
	return i, nil
}

// originOf refuses all but HTTPS, and HTTP on localhost.
func originOf(address string) (wire.Origin, error) {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" {
		return "", fmt.Errorf("%.100q doesn't start with https:// and a host", address)
	}
	return wire.ParseOrigin(parsed.Scheme + "://" + parsed.Host)
}

// bounded cuts off an answer, which go-oidc would read to any length.
type bounded struct{ http.RoundTripper }

func (b bounded) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := b.RoundTripper.RoundTrip(r)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxAnswerSize)
	}
	return response, err
}

func (i *issuer) keepDiscovering(ctx context.Context) {
	wait := i.discover(ctx)
	close(i.tried)
	for clock.Sleep(ctx, wait) {
		wait = i.discover(ctx)
	}
}

// discover keeps the last good metadata if it fails.
func (i *issuer) discover(ctx context.Context) (again time.Duration) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.client), i.Issuer)
	if err == nil {
		_, err = originOf(provider.Endpoint().AuthURL) // The dialog opens it, so it must be no script.
	}
	if err != nil {
		if ctx.Err() == nil {
			i.Log.Warn("can't read an upstream's metadata", "issuer", i.Issuer, "error", err)
		}
		return retryEvery
	}
	i.discovered.Store(provider)
	return rediscoverEvery
}

func (i *issuer) flow(ctx context.Context, attempt idp.Attempt) (*oidc.Provider, *oauth2.Config, error) {
	select {
	case <-i.tried:
	case <-ctx.Done():
	}
	provider := i.discovered.Load()
	if provider == nil {
		return nil, nil, errors.New("its metadata has not been read yet")
	}
	return provider, &oauth2.Config{
		ClientID: i.ClientID, ClientSecret: i.ClientSecret, Endpoint: provider.Endpoint(), RedirectURL: attempt.ReturnURL,
		Scopes: slices.Concat([]string{oidc.ScopeOpenID, "email", "profile"}, i.Scopes),
	}, nil
}

func (i *issuer) SignInURL(ctx context.Context, attempt idp.Attempt) (string, error) {
	_, flow, err := i.flow(ctx, attempt)
	if err != nil {
		return "", err
	}
	options := []oauth2.AuthCodeOption{oidc.Nonce(attempt.Nonce), oauth2.S256ChallengeOption(attempt.Verifier)}
	hint := !strings.Contains(attempt.Email, "+") // People put the site's name in a tag.
	switch {
	case attempt.OtherAccount && i.rules.chooser:
		options = append(options, oauth2.SetAuthURLParam("prompt", "select_account"))
		hint = false // Microsoft doesn't take both.
	case attempt.OtherAccount:
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"))
	}
	if hint {
		options = append(options, oauth2.SetAuthURLParam("login_hint", attempt.Email))
	}
	if attempt.Fresh {
		options = append(options, oauth2.SetAuthURLParam("max_age", fmt.Sprint(maxAge.Seconds())), oauth2.SetAuthURLParam("claims", askForAuthTime))
	}
	return flow.AuthCodeURL(attempt.State, options...), nil
}
