package idp

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// An Authenticator knows accounts that are kept elsewhere. Package idp/ldap has
// one. It is asked about addresses that have no account of the provider's own.
//
// Both methods get an address in normal form, and return the user's name and
// groups. They return ErrRefused if the user can't sign in; any other error is
// an outage, and is logged. They must be safe for concurrent use.
type Authenticator interface {
	// Authenticate checks a password, which is never empty.
	Authenticate(ctx context.Context, email, password string) (User, error)
	// Lookup checks that a user who has a session or a passkey still exists.
	Lookup(ctx context.Context, email string) (User, error)
}

// ErrRefused is an Authenticator's answer for an unknown user or a wrong password.
var ErrRefused = errors.New("unknown user or wrong password")

const (
	externalTimeout = 10 * time.Second
	// recheckAfter is how long a user can go on after leaving the directory.
	recheckAfter = 5 * time.Minute
)

var errDirectoryDown = web.Refuse(http.StatusServiceUnavailable, "directory_down",
	"Your organisation's account service can't be reached, so your sign-in can't be checked. Please try again later.")

// askDirectory keeps a copy of the answer as the user's account, on which
// passkeys, second factors and sessions then hang.
func (p *Provider) askDirectory(ctx context.Context, email string, ask func(context.Context) (User, error)) (found account, err error) {
	asking, cancel := context.WithTimeout(ctx, externalTimeout)
	defer cancel()
	user, err := ask(asking)
	if errors.Is(err, ErrRefused) || err == nil && user.Disabled {
		return found, errWrongCredentials
	}
	if err != nil {
		p.log.Error("the directory can't check a user", "error", err)
		return found, errDirectoryDown
	}
	user = p.usablePart(email, user)
	err = p.store.Update(ctx, func(tx store.Tx) error {
		found, err = accountRows.Get(tx, email)
		switch {
		case errors.Is(err, store.ErrNotFound):
			found = newAccount(user)
		case err != nil:
			return err
		case !found.isExternal():
			return errWrongCredentials // The operator has just added the address.
		}
		found.Name, found.Groups, found.External = user.Name, user.Groups, time.Now().UTC()
		return accountRows.Put(tx, email, found)
	})
	return found, err
}

// usablePart leaves out what no assertion can carry. A directory has its own
// rules, and one odd group must not lock its members out.
func (p *Provider) usablePart(email string, told User) User {
	usable := User{Email: email, Name: strings.TrimSpace(told.Name)}
	problem := usable.attributes().Check()
	if problem != nil {
		usable.Name = ""
	}
	for _, group := range normalGroups(told.Groups) {
		more := wire.Attributes{Groups: append(usable.Groups, group)}
		if err := more.Check(); err != nil {
			problem = err
		} else {
			usable.Groups = more.Groups
		}
	}
	if problem != nil {
		p.log.Warn("part of a user's name or groups in the directory is left out", "error", problem)
	}
	return usable
}

// stillVouchedFor returns an account as the directory has it, if it is from one.
func (p *Provider) stillVouchedFor(ctx context.Context, found account, within time.Duration) (account, error) {
	switch {
	case !found.isExternal():
		return found, nil
	case p.directory == nil:
		return found, errWrongCredentials
	case time.Since(found.External) < within:
		return found, nil
	}
	email := found.Email
	found, err := p.askDirectory(ctx, email, func(ctx context.Context) (User, error) { return p.directory.Lookup(ctx, email) })
	if errors.Is(err, errWrongCredentials) {
		// Otherwise the sessions would wake up when the address is back in the directory.
		err = cmp.Or(p.store.Update(ctx, func(tx store.Tx) error { return endDevices(tx, email, "") }), err)
	}
	return found, err
}
