package standin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/federation"
	"github.com/fwdnet/spresso/idp/internal/useragent"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

var errNeedCode = web.Refuse(http.StatusUnauthorized, authn.ErrNeedCredentials.Code, "You aren't signed in with this address. Ask for a code.")

// Config is what a StandIn needs.
type Config struct {
	Origin          wire.Origin
	Scope           account.Scope
	Store           store.Store
	SessionLifetime time.Duration
	MailCodes       authn.MailCodes
	Trips           *federation.Trips
}

// A StandIn signs in whoever reads a mailbox, or has the word of its domain's upstream.
// It has sessions and no accounts, so there is nothing to share. Its Sessions refuse a blocked address.
type StandIn struct {
	config   Config
	sessions Sessions
	methods  authn.Methods
}

// CheckStore refuses one that holds accounts.
func CheckStore(ctx context.Context, db store.Store) error {
	return db.View(ctx, func(tx store.Tx) error {
		return tx.Scan(string(account.Rows), func(store.Record) error {
			return errors.New("the store has accounts, whose passwords a stand-in would bypass; give the stand-in a store of its own")
		})
	})
}

// New returns a StandIn, for a store that has passed CheckStore.
func New(config Config) *StandIn {
	return &StandIn{
		config:   config,
		sessions: Sessions{Store: config.Store, Cookie: web.NewCookie(config.Origin, "spresso-stand-in"), Lifetime: config.SessionLifetime},
		methods:  authn.Methods{upstreams{config.Trips}, config.MailCodes},
	}
}

// Authenticate takes credentials for email, which start a session, or else a live session for that address.
func (s *StandIn) Authenticate(w http.ResponseWriter, r *http.Request, email wire.Address) (account.User, error) {
	if _, offered := s.methods.For(r); offered {
		return account.User{}, s.signIn(w, authn.Request{Request: r, Email: string(email)})
	}
	return account.User{}, s.sessions.check(r, email)
}

// Confirm takes credentials for the page of sessions.
func (s *StandIn) Confirm(w http.ResponseWriter, r *http.Request, email wire.Address) error {
	return s.signIn(w, authn.Request{Request: r, Email: string(email), Fresh: true})
}

func (s *StandIn) signIn(w http.ResponseWriter, r authn.Request) error {
	method, offered := s.methods.For(r.Request)
	if !offered {
		return errNeedCode
	}
	proof, err := method.Check(r)
	if err != nil {
		return err
	}
	err = s.sessions.Start(w, r.Request, wire.Address(proof.Email), useragent.Describe(r.Request), proof.Spend)
	return proof.Finish(w, err)
}

// upstreams is the authn.Method for an upstream's answer, where there is no account to bind.
type upstreams struct{ *federation.Trips }

func (u upstreams) Check(r authn.Request) (authn.Proof, error) {
	answer, err := u.Answer(r.Request, r.Email, r.Fresh)
	if err != nil {
		return authn.Proof{}, err
	}
	finish := func(w http.ResponseWriter, outcome error) error {
		if outcome == nil {
			u.EndAttempt(w)
		}
		return outcome
	}
	return authn.Proof{Basis: authn.Upstream, Email: r.Email, Spend: answer.Spend, After: finish}, nil
}

// judge keeps nothing of who the user is. A fresh session can do no more here than any other, so it needs no proof.
func judge(_ *http.Request, attempt federation.Attempt, verify federation.Verify) (federation.Answer, error) {
	attempt.Fresh = false
	_, err := verify(attempt)
	return federation.Answer{}, err
}
