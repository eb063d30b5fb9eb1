package authn

import (
	"context"
	"log/slog"
	"time"

	"github.com/fwdnet/spresso/idp/internal/directory"
	"github.com/fwdnet/spresso/idp/internal/federation"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Config is what an Authenticator and its methods need.
type Config struct {
	Policy    Policy
	Origin    wire.Origin
	Name      string // the organisation's
	Store     store.Store
	Proxies   web.Proxies
	Log       seclog.Log
	Directory *directory.Directory
	Trips     *federation.Trips
	MailCodes MailCodes

	GuessLimit       int
	GuessPeriod      time.Duration
	GuessClientLimit int
	ServerLog        *slog.Logger
}

// New returns an Authenticator.
func New(ctx context.Context, config Config) (*Authenticator, error) {
	ceremonies, err := token.LoadSealer[ceremony](ctx, config.Store, "idp/ceremony", ceremonyLifetime)
	if err != nil {
		return nil, err
	}
	a := &Authenticator{Policy: config.Policy}
	a.Sessions = &Sessions{
		policy: config.Policy, store: config.Store, directory: config.Directory, log: config.Log,
		cookies: session.Sessions[cookieRow]{
			Store: config.Store, Rows: cookieRows, Cookie: web.NewCookie(config.Origin, "spresso-provider"), Lifetime: config.Policy.SessionLifetime,
		},
	}
	a.AppCodes = AppCodes{&config, ceremonies}
	a.Passkeys = Passkeys{&config, ceremonies}
	a.Passwords = Passwords{&config, a.AppCodes, newGuesses(&config)}
	a.Upstreams = Upstreams{&config, a.Passwords, a.Passkeys, a.AppCodes}
	a.Links = Links{&config, a.Passwords, a.Passkeys, a.AppCodes}
	a.methods = Methods{
		a.Upstreams,
		config.MailCodes,
		a.Passkeys,
		a.Passwords,
	}
	return a, nil
}
