package idp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/federation"
)

// An Upstream signs in the users of some mail domains at an Issuer.
type Upstream struct {
	Issuer Issuer
	// Domains are those whose addresses the Issuer hands out. It must send users
	// back to /idp/upstream/from/ and the first of them, at the provider's origin.
	Domains []string
	// Name is the Issuer's on a button, such as "Google". The default is the first domain.
	Name string
	// SessionLifetime is how long a user can go on after the Issuer has disabled
	// them. The default is an hour.
	SessionLifetime time.Duration
}

// An Issuer is a sign-in service. Package idp/upstream has one for OpenID Connect.
// It must be safe for concurrent use.
type Issuer interface {
	// SignInURL returns where to send the browser.
	SignInURL(context.Context, Attempt) (string, error)
	// Verify checks the query with which the browser came back. It returns a
	// Refusal unless the user has the attempt's address; any other error is logged.
	Verify(ctx context.Context, attempt Attempt, query url.Values) (Identity, error)
}

// An Attempt is one browser's trip to an Issuer. Nothing in it comes from a site but the address.
type Attempt struct {
	Email                  string // in normal form
	ReturnURL              string
	State, Nonce, Verifier string // random, and known only to that browser's cookie
	Fresh                  bool   // the user must give credentials again, and Verify must see proof of that
	OtherAccount           bool   // the last try came to nothing, so the Issuer should let the user change accounts
}

// An Identity is a person as an Issuer knows them.
type Identity struct {
	Issuer  string   `json:"issuer,omitempty"`
	Subject string   `json:"subject,omitempty"` // never given to another person
	Name    string   `json:"name,omitempty"`
	Groups  []string `json:"groups,omitempty"`
	// GroupsLeftOut means that the person has groups, which the Issuer didn't list. No site is then told that they have none.
	GroupsLeftOut bool `json:"groups_left_out,omitempty"`
}

// checkUpstreams returns them by domain.
func (c Config) checkUpstreams(scope account.Scope) (federation.Upstreams, error) {
	upstreams := federation.Upstreams{}
	for i, given := range c.Upstreams {
		if err := c.addUpstream(upstreams, given, scope); err != nil {
			return nil, fmt.Errorf("upstream %d: %w", i+1, err)
		}
	}
	return upstreams, nil
}

func (c Config) addUpstream(to federation.Upstreams, given Upstream, scope account.Scope) error {
	switch {
	case given.Issuer == nil || len(given.Domains) == 0:
		return errors.New("it needs an issuer and a domain")
	case c.StandIn && given.SessionLifetime != 0:
		return errors.New("a stand-in's sessions all have one lifetime; set the provider's")
	case given.SessionLifetime != 0 && given.SessionLifetime < time.Second:
		return errors.New("the session lifetime must be at least a second")
	}
	domains, err := parseDomains(given.Domains)
	if err != nil {
		return err
	}
	codeDomains, _ := parseDomains(c.MailCodeDomains) // Config.codeDomains reports a malformed one.
	upstream := &federation.Upstream{
		Issuer: issuerAdapter{given.Issuer}, FirstDomain: domains[0],
		Name: cmp.Or(given.Name, domains[0]), SessionLifetime: cmp.Or(given.SessionLifetime, time.Hour),
	}
	for _, domain := range domains {
		switch {
		case !scope.Has(domain):
			return fmt.Errorf("%s is not one of the provider's domains", domain)
		case to[domain] != nil:
			return fmt.Errorf("%s already has an upstream", domain)
		case slices.Contains(codeDomains, domain):
			return fmt.Errorf("%s can't also get mail codes, which would bypass its upstream", domain)
		}
		to[domain] = upstream
	}
	return nil
}

type issuerAdapter struct{ given Issuer }

func (a issuerAdapter) SignInURL(ctx context.Context, attempt federation.Attempt) (string, error) {
	return a.given.SignInURL(ctx, Attempt(attempt))
}

func (a issuerAdapter) Verify(ctx context.Context, attempt federation.Attempt, query url.Values) (account.Identity, error) {
	identity, err := a.given.Verify(ctx, Attempt(attempt), query)
	return account.Identity(identity), ourRefusal(err)
}
