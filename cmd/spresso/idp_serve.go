package main

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/config"
)

func idpServeCommand() *cobra.Command {
	var c idp.Config
	var confirm bool
	cmd := serveCommand("idp", "Sign in the users of your mail domains", func(ctx context.Context, env serverEnv) (http.Handler, error) {
		env.warnOfSharedLimits()
		c.Origin, c.Store, c.TrustedProxies, c.Log = string(env.origin), env.store, env.trustedProxies, env.log
		c.SkipConfirm = !confirm
		return idp.New(ctx, c)
	})
	flags := cmd.Flags()
	flags.StringSliceVar(&c.Domains, "domain", nil, "a mail `DOMAIN` to sign for (repeatable; default: the origin's host)")
	flags.BoolVar(&confirm, "confirm", true, "ask a returning user for one click, so that no site can silently test who a visitor is")
	flags.Var((*config.Duration)(&c.SessionLifetime), "session-lifetime", "how long a user stays signed in, such as 12h or 30d (default 14d)")
	return cmd
}
