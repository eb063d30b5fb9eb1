// Package manage is what an operator's commands and the admin page do to other people's accounts.
//
// Each change is logged in the transaction that makes it. None sets a credential on an
// account that has one: that takes a link, which the user opens.
package manage

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/directory"
	"github.com/fwdnet/spresso/idp/internal/erasure"
	"github.com/fwdnet/spresso/idp/internal/password"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/web/brand"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Accounts are those in a provider's store. Each method takes an address as a
// person types it, and idp.Accounts documents the ones that it shares.
type Accounts struct {
	Store  store.Store
	Actor  account.Actor
	Server *Server // nil unless a running provider is at hand
}

// A Server is what a running provider knows beyond its store.
type Server struct {
	Scope              account.Scope
	Policy             authn.Policy
	Directory          *directory.Directory
	Mailer             mail.Mailer // may be nil
	Brand              brand.Brand
	Languages          *lang.Set
	InvitationLanguage *lang.Language
}

// Address returns the address that the other methods take typed to mean.
func (a Accounts) Address(ctx context.Context, typed string) (string, error) {
	unescaped, _ := strconv.Unquote(`"` + typed + `"`) // What fails is empty, and is passed over.
	return account.Meant(ctx, a.Store, typed, unescaped)
}

// current is Address for a change, which must reach whoever has the address now.
func (a Accounts) current(ctx context.Context, typed string) (string, error) {
	email, err := a.Address(ctx, typed)
	if err != nil {
		return email, err
	}
	if a.Server != nil {
		// An outage is logged, and must not keep an operator from disabling someone.
		_ = a.Server.Directory.Refresh(ctx, email)
	}
	return email, a.Store.View(ctx, func(tx store.Tx) error { return directory.CheckUnshared(tx, email) })
}

// edit is account.Edit for an address as it was typed.
func (a Accounts) edit(ctx context.Context, event seclog.Event, change account.Change) (err error) {
	if event.Email, err = a.current(ctx, event.Email); err != nil {
		return err
	}
	return account.Edit(ctx, a.Store, event, change)
}

func (a Accounts) newUser(ctx context.Context, typed account.User) (_ account.User, err error) {
	if err := account.CheckMayAdd(ctx, a.Store); err != nil {
		return account.User{}, err
	}
	if typed.Email, err = a.Address(ctx, typed.Email); err != nil {
		return account.User{}, err
	}
	return typed.Normal()
}

// Add creates an account.
func (a Accounts) Add(ctx context.Context, user account.User, chosen string) error {
	user, err := a.newUser(ctx, user)
	if err != nil {
		return err
	}
	served, err := account.ReadLastServed(ctx, a.Store)
	if err != nil {
		return err
	}
	fresh := account.New(user)
	if fresh.PasswordHash, err = password.HashChosen(ctx, chosen, user, served.Name); err != nil {
		return err
	}
	return a.Store.Update(ctx, func(tx store.Tx) error {
		_, exists, err := account.Find(tx, user.Email)
		if err != nil {
			return err
		}
		if exists {
			return fmt.Errorf("%s already has an account", user.Email)
		}
		if err := fresh.Put(tx); err != nil {
			return err
		}
		return a.Actor.Event("account_added", user.Email).Record(tx)
	})
}

// Disable stops a user's sessions, links and credentials at once.
func (a Accounts) Disable(ctx context.Context, typed string) error {
	email, atStandIn, err := a.resolve(ctx, typed)
	if err != nil {
		return err
	}
	if atStandIn {
		return a.block(ctx, wire.Address(email))
	}
	if err := a.Store.Update(ctx, func(tx store.Tx) error { return disableInAdvance(tx, email) }); err != nil {
		return err
	}
	return a.edit(ctx, a.Actor.Event("account_disabled", email), func(tx store.Tx, found *account.Account) error {
		if err := found.Disable(tx); err != nil {
			return err
		}
		return account.DisableTags(tx, wire.Address(email), found.ID, a.Actor)
	})
}

// disableInAdvance makes a disabled account for an address that has none, if a first sign-in could make one.
func disableInAdvance(tx store.Tx, email string) error {
	if _, exists, err := account.Find(tx, email); exists || err != nil {
		return err
	}
	user := account.User{Email: email, Disabled: true}
	hasDirectory, err := account.HasDirectory(tx)
	if err != nil {
		return err
	}
	if hasDirectory {
		return directory.NewAccount(user).Put(tx)
	}
	served, err := account.LastServed(tx)
	if err != nil {
		return err
	}
	makesAccounts := served.MailCodes || len(served.UpstreamDomains) > 0
	if makesAccounts {
		return account.New(user).Put(tx)
	}
	return nil
}

// Enable lets a disabled user sign in again.
func (a Accounts) Enable(ctx context.Context, typed string) error {
	email, atStandIn, err := a.resolve(ctx, typed)
	if err != nil {
		return err
	}
	if atStandIn {
		return a.unblock(ctx, wire.Address(email))
	}
	if done, err := a.enableErased(ctx, email); done || err != nil {
		return err
	}
	return a.edit(ctx, a.Actor.Event("account_enabled", email), func(tx store.Tx, found *account.Account) error {
		return found.Enable(tx, a.Actor)
	})
}

// enableErased lifts the bar that an erasure has left. It reports whether there was one, and is no account to enable besides.
func (a Accounts) enableErased(ctx context.Context, email string) (done bool, err error) {
	err = a.Store.Update(ctx, func(tx store.Tx) error {
		lifted, err := account.LiftBar(tx, account.ErasedSubject(email))
		if err != nil {
			return err
		}
		_, exists, err := account.Find(tx, email)
		if done = lifted && !exists; !done || err != nil {
			return err
		}
		return a.Actor.Event("address_unblocked", "").Record(tx)
	})
	return done, err
}

// EndSessions signs a user out at the provider.
func (a Accounts) EndSessions(ctx context.Context, typed string) error {
	email, atStandIn, err := a.resolve(ctx, typed)
	if err != nil {
		return err
	}
	if atStandIn {
		return a.endStandInSessions(ctx, wire.Address(email))
	}
	return a.edit(ctx, a.Actor.Event("sessions_ended", email), func(tx store.Tx, found *account.Account) error { return found.EndSessions(tx) })
}

// Unbind gives an account to whoever its upstream next signs in at the address.
func (a Accounts) Unbind(ctx context.Context, email string) error {
	return a.edit(ctx, a.Actor.Event("account_unbound", email), func(tx store.Tx, found *account.Account) error {
		if found.Upstream == nil {
			return fmt.Errorf("%s has never signed in through an upstream", found.Email)
		}
		found.Upstream = &account.Identity{} // It still needs one.
		return found.EndSessions(tx)
	})
}

// Remove deletes an account.
func (a Accounts) Remove(ctx context.Context, typed string) error {
	email, err := a.current(ctx, typed)
	if err != nil {
		return err
	}
	return a.Store.Update(ctx, func(tx store.Tx) error {
		found, err := account.At(tx, email)
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("%s has no account: %w", email, err)
		}
		if err != nil { // A damaged one can go.
			found = account.Account{User: account.User{Email: email}, Addresses: []string{email}}
		}
		if err := vacate(tx, found, wire.Address(email), a.Actor); err != nil {
			return err
		}
		return a.Actor.Event("account_removed", email).Record(tx)
	})
}

// vacate deletes the account at an address, and lets no sign-in make another. The mail there often still
// reaches the user, so a fresh account would get around their second factor, or their being disabled.
func vacate(tx store.Tx, found account.Account, email wire.Address, by account.Actor) error {
	if err := found.Remove(tx); err != nil {
		return err
	}
	if err := account.DisableTags(tx, email, found.ID, by); err != nil {
		return err
	}
	return account.MarkRemoved(tx, email)
}

// Erase removes all that is held about an address.
func (a Accounts) Erase(ctx context.Context, typed string) (erasure.Result, error) {
	email, err := a.current(ctx, typed)
	if err != nil {
		return erasure.Result{}, err
	}
	return erasure.Erase(ctx, a.Store, wire.Address(email), a.Actor)
}
