package adminpage

// Who may use the page.

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/manage"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// signInLasts is how long after giving credentials an admin may use the page.
const signInLasts = 15 * time.Minute

var (
	// ErrNoAdmin refuses a user who is no admin.
	ErrNoAdmin     = web.Refusef(http.StatusForbidden, "not_admin", "This page is for admins, and you are not signed in as one.")
	errAdminSignIn = web.Refusef(http.StatusUnauthorized, "confirmation_needed", "This page needs a fresh sign-in. Each lasts 15 minutes.")
)

// admit is the only source of the accounts that a route works on. It returns
// a *web.Problem for anyone but an admin who has just shown a second factor.
func (s *site) admit(r *http.Request) (manage.Accounts, error) {
	v, err := s.Sessions.Current(r)
	if errors.Is(err, authn.ErrNeedCredentials) {
		return manage.Accounts{}, errAdminSignIn
	}
	if err != nil {
		return manage.Accounts{}, err
	}
	if err := checkAdmin(v.Account, v.Device, s.Group); err != nil {
		return manage.Accounts{}, err
	}
	if !v.Device.ConfirmedWithin(signInLasts) {
		return manage.Accounts{}, errAdminSignIn
	}
	accounts := s.Accounts
	accounts.Actor = account.Actor{Admin: &v.Account, IP: s.Log.IP(r)}
	accounts.Store = AdminStore{Store: accounts.Store, Group: s.Group, Actor: v}
	return accounts, nil
}

func checkAdmin(a account.Account, device account.Device, group string) error {
	if !a.IsAdmin(group) {
		return ErrNoAdmin
	}
	if !device.Strong || !a.HasSecondFactor() {
		return authn.ErrAdminNeedsFactor
	}
	return nil
}

// An AdminStore keeps a change only if whoever makes it is an admin with a session
// both before and after. So one is always left, even if two remove each other at once.
type AdminStore struct {
	store.Store
	Group string
	Actor authn.Visitor
}

// Update implements store.Store.
func (s AdminStore) Update(ctx context.Context, change func(store.Tx) error) error {
	return s.Store.Update(ctx, func(tx store.Tx) error {
		if err := s.checkActor(tx, ErrNoAdmin); err != nil {
			return err
		}
		if err := change(tx); err != nil {
			return err
		}
		return s.checkActor(tx, manage.ErrOwnAccess)
	})
}

func (s AdminStore) checkActor(tx store.Tx, refusal error) error {
	now, err := account.Rows.Get(tx, s.Actor.Key())
	var device account.Device
	if err == nil {
		device, err = now.Device(tx, s.Actor.Device.ID)
	}
	switch {
	case errors.Is(err, store.ErrNotFound):
		return refusal
	case err != nil:
		return err
	case checkAdmin(now, device, s.Group) != nil:
		return refusal
	}
	return nil
}
