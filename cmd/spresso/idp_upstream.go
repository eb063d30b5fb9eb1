package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/idp/upstream"
	"github.com/fwdnet/spresso/internal/server/config"
)

// upstreamFlags describe the OpenID providers in [[upstream]] sections.
type upstreamFlags []*upstreamSection

type upstreamSection struct {
	use    idp.Upstream
	issuer upstream.Config
}

func addUpstreamFlags(cmd *cobra.Command, f *upstreamFlags) {
	config.SectionVar(cmd.Flags(), "upstream", "one for each OpenID provider that signs in a domain's users; not with LDAP", func(flags *pflag.FlagSet) {
		s := &upstreamSection{}
		flags.StringSliceVar(&s.use.Domains, "domain", nil, "a `DOMAIN` of the provider whose users sign in there; each has at most one upstream (required, repeatable)")
		flags.StringVar(&s.use.Name, "name", "", "the `NAME` on the button (default: the first domain)")
		flags.Var((*config.Duration)(&s.use.SessionLifetime), "session-lifetime", "how long a user stays signed in before the upstream is asked again; not at a stand-in (default 1h)")
		flags.StringVar(&s.issuer.Issuer, "issuer", "", "its `URL`, exactly as its tokens give it (required)")
		flags.StringVar(&s.issuer.ClientID, "client-id", "", "the `ID` from your registration there (required)")
		config.SecretVar(flags, &s.issuer.ClientSecret, "client-secret", "the `SECRET` from that registration (required)")
		flags.StringSliceVar(&s.issuer.Scopes, "scope", nil, "a `SCOPE` to ask for besides openid, email and profile (repeatable)")
		flags.StringVar(&s.issuer.GroupsClaim, "groups-claim", "", "the ID token's `CLAIM` that lists a user's groups, or a path such as realm_access.roles (default: none)")
		flags.StringArrayVar(&s.issuer.RequireClaims, "require-claim", nil, "a `CLAIM=VALUE` that every user must have; the claim may be a path, or a list that holds the value (repeatable)")
		*f = append(*f, s)
	})
}

func (f upstreamFlags) upstreams(ctx context.Context, env runner.Env) (all []idp.Upstream, err error) {
	for i, s := range f {
		s.issuer.Proxy = env.Outbound.Proxy
		s.issuer.RootCAs = env.Outbound.RootCAs
		s.issuer.AllowPrivate = env.Outbound.AllowPrivate
		s.issuer.Log = env.Log
		if s.use.Issuer, err = upstream.New(ctx, s.issuer); err != nil {
			return nil, fmt.Errorf("[[upstream]] section %d: %w", i+1, err)
		}
		all = append(all, s.use)
	}
	return all, nil
}
