package idp

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Accounts manages the users in a provider's store, whether or not it is
// serving. Each method takes an address in any of its spellings.
type Accounts struct {
	store store.Store
}

// NewAccounts returns the accounts in db.
func NewAccounts(db store.Store) *Accounts { return &Accounts{db} }

// Add creates an account. It fails if the address has one.
func (a *Accounts) Add(ctx context.Context, user User, password string) error {
	user, err := user.normal()
	if err != nil {
		return err
	}
	fresh := newAccount(user)
	if fresh.PasswordHash, err = hashNewPassword(ctx, password); err != nil {
		return err
	}
	return a.store.Update(ctx, func(tx store.Tx) error {
		_, err := accountRows.Get(tx, user.Email)
		if err == nil {
			return fmt.Errorf("%s already has an account", user.Email)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return errors.Join(accountRows.Put(tx, user.Email, fresh), byOperator("account_added", user.Email).record(tx))
	})
}

// List returns all users, ordered by address.
func (a *Accounts) List(ctx context.Context) ([]User, error) {
	users := []User{}
	err := a.store.View(ctx, func(tx store.Tx) error {
		return accountRows.Scan(tx, "", func(_ string, row account) error {
			users = append(users, row.User)
			return nil
		})
	})
	return users, err
}

// SetName changes a user's name.
func (a *Accounts) SetName(ctx context.Context, email, name string) error {
	return a.setProfile(ctx, byOperator("name_changed", email), func(user *User) { user.Name = name })
}

// SetGroups replaces a user's groups.
func (a *Accounts) SetGroups(ctx context.Context, email string, groups []string) error {
	event := byOperator("groups_changed", email)
	event.Detail = strings.Join(normalGroups(groups), ", ")
	return a.setProfile(ctx, event, func(user *User) { user.Groups = groups })
}

func (a *Accounts) setProfile(ctx context.Context, event Event, set func(*User)) error {
	return editAccount(ctx, a.store, event, func(_ store.Tx, found *account) (err error) {
		if found.isExternal() {
			return fmt.Errorf("the name and groups of %s come from the directory; change them there", found.Email)
		}
		set(&found.User)
		found.User, err = found.normal()
		return err
	})
}

// Disable stops a user's sessions, link, password and passkeys at once. Their
// sessions at sites go on until they expire.
func (a *Accounts) Disable(ctx context.Context, email string) error {
	return editAccount(ctx, a.store, byOperator("account_disabled", email), disable)
}

func disable(tx store.Tx, found *account) error {
	found.Disabled, found.Link = true, ""
	return endDevices(tx, found.Email, "")
}

// Enable lets a disabled user sign in again. Old sessions and links stay ended.
func (a *Accounts) Enable(ctx context.Context, email string) error {
	return editAccount(ctx, a.store, byOperator("account_enabled", email), func(_ store.Tx, found *account) error {
		found.Disabled = false
		return nil
	})
}

// Remove deletes an account. Whoever is given its address later inherits the
// user's accounts at every site, so Disable is usually the better choice.
func (a *Accounts) Remove(ctx context.Context, email string) error {
	normal, err := wire.ParseAddress(email)
	if err != nil {
		return err
	}
	email = string(normal)
	return a.store.Update(ctx, func(tx store.Tx) error {
		if _, err := accountRows.Get(tx, email); errors.Is(err, store.ErrNotFound) { // A damaged one can go.
			return fmt.Errorf("%s has no account: %w", email, err)
		}
		return errors.Join(accountRows.Delete(tx, email), endDevices(tx, email, ""), byOperator("account_removed", email).record(tx))
	})
}
