package accountpage

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/once"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// confirmedFor is how long after giving credentials a user may change them.
const confirmedFor = 5 * time.Minute

// A setting is a route of the account page. It returns its JSON answer, if it has one.
type setting func(*http.Request, authn.Visitor) (any, error)

// signedIn serves a setting to any live session.
func (s *Site) signedIn(serve setting) web.Handler {
	return s.guard(func(authn.Visitor) error { return nil }, serve)
}

// confirmed serves a setting only to someone who has just given credentials on the account page.
func (s *Site) confirmed(serve setting) web.Handler { return s.guard(s.checkConfirmed, serve) }

func (s *Site) checkConfirmed(v authn.Visitor) error {
	if !v.Device.ConfirmedWithin(confirmedFor) {
		return web.Refuse(http.StatusUnauthorized, "confirmation_needed", "Confirm that it's you, and then try again.")
	}
	if v.IsAdmin(s.Auth.Policy.AdminGroup) && v.HasSecondFactor() && !v.Device.Strong {
		return authn.ErrAdminNeedsFactor // A stolen password could otherwise add a factor of its own.
	}
	return nil
}

// guard serves a setting once, to a visitor who passes check, unless the page is one left open from another account.
func (s *Site) guard(check func(authn.Visitor) error, serve setting) web.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		v, err := s.Auth.Sessions.Current(r)
		if err != nil {
			return err
		}
		if shown := r.PostFormValue("account"); shown != "" && shown != v.Email {
			return web.Refuse(http.StatusConflict, "other_account", "Nothing was saved, because this browser is now signed in as {address}. Reload the page.", v.Email)
		}
		if err := check(v); err != nil {
			return err
		}
		return s.Forms.Do(w, r, once.Form{
			Sender: v.ID,
			Serve:  func(w http.ResponseWriter, r *http.Request) error { return serve.answer(w, r, v) },
			State:  func(ctx context.Context) string { return s.factorsOf(ctx, v) },
		})
	}
}

func (serve setting) answer(w http.ResponseWriter, r *http.Request, v authn.Visitor) error {
	answer, err := serve(r, v)
	if err != nil {
		return err
	}
	if answer == nil {
		answer = struct{}{}
	}
	return web.JSON(w, http.StatusOK, answer)
}

// factorsOf sums up how the visitor signs in now, so that no replaced recovery codes are shown again.
func (s *Site) factorsOf(ctx context.Context, v authn.Visitor) string {
	now, err := account.Read(ctx, s.Store, v.Address)
	if err != nil {
		return ""
	}
	return token.Hash(fmt.Sprint(now.PasswordHash, now.TOTP, len(now.Passkeys)))
}

// errAlreadyDone is for an edit that finds nothing to do, as from a second tab. It succeeds, and isn't logged.
var errAlreadyDone = errors.New("the account is already so")

// Change edits the visitor's account through the guard on its factors, and logs that as kind.
// The session must still count: it may have ended, or another may have set up the first second factor.
func (s *Site) Change(r *http.Request, v authn.Visitor, kind string, edit account.Change) error {
	event := s.Log.Event(r, kind, v.Address, "")
	err := account.Edit(r.Context(), s.Store, event, func(tx store.Tx, found *account.Account) error {
		if _, err := s.Auth.Sessions.Resume(tx, v.Address, v.Device.ID); err != nil {
			return err
		}
		if err := s.Auth.Policy.Factors(v.Address).Edit(tx, found, event, edit); err != nil {
			return err
		}
		return upgradeMailSession(tx, *found, v.Device.ID)
	})
	if errors.Is(err, store.ErrNotFound) {
		return authn.ErrNeedCredentials
	}
	if errors.Is(err, errAlreadyDone) {
		return nil
	}
	return err
}

// upgradeMailSession keeps the session in which an account got its first credential, and ends the others.
func upgradeMailSession(tx store.Tx, owner account.Account, deviceID string) error {
	device, err := owner.Device(tx, deviceID)
	if err != nil {
		return table.UnlessMissing(err)
	}
	if !device.ByMail || !owner.HasCredentials() {
		return nil
	}
	device.ByMail = false
	if err := owner.PutDevice(tx, device); err != nil {
		return err
	}
	return owner.EndOtherSessions(tx, deviceID)
}
