package idp

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/throttle"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

type userSession struct {
	Email   wire.Address `json:"email"`
	Started time.Time    `json:"started"`
}

var (
	guessesByAccount = throttle.Limit{
		Name: "idp/guess-by-account", Count: 10, Per: 15 * time.Minute,
		Message: "Too many wrong passwords were tried for this address.",
	}
	guessesByClient = throttle.Limit{
		Name: "idp/guess-by-client", Count: 30, Per: 15 * time.Minute,
		Message: "Too many wrong passwords were tried from your network.",
	}

	errNeedCredentials  = web.Refuse(http.StatusUnauthorized, "credentials_needed", "Enter the password for this address.")
	errWrongCredentials = web.Refuse(http.StatusUnauthorized, "wrong_credentials", "The address or the password is wrong.")
)

// authenticate succeeds with the password of email, which starts a session, or
// with a live session for that very address.
func (p *Provider) authenticate(w http.ResponseWriter, r *http.Request, email wire.Address) error {
	password := r.PostFormValue("password")
	if password == "" {
		return p.checkSession(r, email)
	}
	// A guess is counted before it is checked, so parallel guesses gain nothing.
	ctx := r.Context()
	buckets := []throttle.Bucket{guessesByClient.For(p.proxies.Client(r)), guessesByAccount.For(string(email))}
	err := withHashSlot(ctx, func() error {
		if err := throttle.Take(ctx, p.store, buckets...); err != nil {
			return err
		}
		if err := p.checkPassword(ctx, email, password); err != nil {
			return err
		}
		// A right password must not count, even if its sender has gone.
		return throttle.Refund(context.WithoutCancel(ctx), p.store, buckets...)
	})
	if err != nil {
		return err
	}
	return p.sessions.Start(w, r, userSession{Email: email, Started: time.Now().UTC()}, nil)
}

// checkPassword gives an unknown account the same work and the same answer as
// a wrong password.
func (p *Provider) checkPassword(ctx context.Context, email wire.Address, password string) error {
	hash := newArgon2Hash()
	found, err := accountRows.Read(ctx, p.store, string(email))
	if err == nil {
		hash, err = parseArgon2Hash(found.PasswordHash)
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if !hash.matches(password) {
		return errWrongCredentials
	}
	return nil
}

func (p *Provider) checkSession(r *http.Request, email wire.Address) error {
	current, err := p.sessions.Get(r)
	if errors.Is(err, store.ErrNotFound) || err == nil && current.Email != email {
		return errNeedCredentials
	}
	return err
}

// describeSession tells the dialog whether a click will do.
func (p *Provider) describeSession(w http.ResponseWriter, r *http.Request) error {
	email, err := p.ownAddress(r.PostFormValue("email"))
	if err != nil {
		return err
	}
	err = p.checkSession(r, email)
	if err != nil && !errors.Is(err, errNeedCredentials) {
		return err
	}
	return web.JSON(w, http.StatusOK, map[string]bool{"signed_in": err == nil})
}

func (p *Provider) logout(w http.ResponseWriter, r *http.Request) error {
	if err := p.sessions.End(w, r); err != nil {
		return err
	}
	if web.WantsPage(r) {
		return web.SeeOther(w, "/")
	}
	return web.JSON(w, http.StatusOK, struct{}{})
}
