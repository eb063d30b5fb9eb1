// Package directory keeps a provider's copies of the accounts in a directory, such as LDAP.
//
// Passkeys, second factors, sessions and Disable hang on a copy. It is trusted for
// a few minutes, and then the directory is asked again. An outage refuses a sign-in; it never allows one.
package directory

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/store"
)

// recheckAfter is how long a user can go on after leaving the directory.
const recheckAfter = 5 * time.Minute

const askTimeout = 10 * time.Second

var errDown = web.Refuse(http.StatusServiceUnavailable, "directory_down",
	"Your organisation's account service can't be reached, so your sign-in can't be checked. Please try again later.")

// An Authenticator is an idp.Authenticator, in package account's types.
type Authenticator interface {
	Authenticate(ctx context.Context, email, password string) (account.User, error)
	Lookup(ctx context.Context, email string) (account.User, error)
}

// An Identifier is what an idp.Identifier adds to that.
type Identifier interface {
	Identify(ctx context.Context, email string) (Entry, error)
}

// An Entry converts from idp.Entry, which documents the fields.
type Entry struct {
	ID              string
	Addresses       []string
	Name            string
	Created         time.Time
	PasswordChanged time.Time
}

// Key is where the entry's account is stored. It can't be an address, as it has no @.
func (e Entry) Key() string { return "entry:" + token.Hash(e.ID) }

// A Directory is a provider's. With no Authenticator, it refuses every copy that is left from an earlier one.
type Directory struct {
	Authenticator       Authenticator // may be nil
	Identifier          Identifier    // may be nil
	Store               store.Store
	Log                 *slog.Logger
	RequireSecondFactor bool

	unmoved map[string][]unmovedAccount // by name; never changed after StartMigration
}

// NewAccount returns a copy that the directory has yet to vouch for.
func NewAccount(user account.User) account.Account {
	fresh := account.New(user)
	fresh.External = fresh.Created.Add(-recheckAfter)
	return fresh
}

// ask puts one question to the directory. It fails with a refusal or errDown.
func ask[T any](ctx context.Context, log *slog.Logger, email string, question func(context.Context, string) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	answer, err := question(ctx, email)
	if err != nil && !errors.Is(err, account.ErrRefused) {
		log.Error("the directory can't check a user", "error", err)
		return answer, errDown
	}
	return answer, err
}

// Identify returns an Entry with no ID if the directory can't name one.
func (d *Directory) Identify(ctx context.Context, email string) (Entry, error) {
	if d.Identifier == nil {
		return Entry{}, nil
	}
	entry, err := ask(ctx, d.Log, email, d.Identifier.Identify)
	if errors.Is(err, account.ErrRefused) {
		return Entry{}, nil
	}
	return entry, err
}

// CheckPassword checks a password for the entry that Identify found at an address.
func (d *Directory) CheckPassword(ctx context.Context, email, password string, entry Entry) (account.Account, error) {
	told, err := ask(ctx, d.Log, email, func(ctx context.Context, email string) (account.User, error) {
		return d.Authenticator.Authenticate(ctx, email, password)
	})
	if err != nil {
		return account.Account{}, err
	}
	after, err := d.Identify(ctx, email)
	if err != nil {
		return account.Account{}, err
	}
	if after.ID != entry.ID || !after.PasswordChanged.Equal(entry.PasswordChanged) {
		return account.Account{}, account.Refusal{Reason: lang.Mark("the entry changed during the check")}
	}
	return d.syncAccount(ctx, email, entry, told)
}

// IsStale reports whether Recheck must pass before an account is used.
func (d *Directory) IsStale(found account.Account) bool {
	if !found.IsExternal() {
		return false
	}
	isUnmoved := d.Identifier != nil && found.Entry == ""
	return d.Authenticator == nil || isUnmoved || !clock.Within(found.External, recheckAfter)
}

// Recheck asks the directory about the account found at an address. It returns
// the account that is there now, which may be another person's.
func (d *Directory) Recheck(ctx context.Context, email string, found account.Account) (account.Account, error) {
	if d.Authenticator == nil {
		return account.Account{}, account.ErrRefused
	}
	now, err := d.lookUp(ctx, email)
	if errors.Is(err, account.ErrRefused) {
		// Otherwise the sessions would wake up when the address is back in the directory.
		if err := d.Store.Update(ctx, found.EndSessions); err != nil {
			return now, err
		}
	}
	return now, err
}

func (d *Directory) lookUp(ctx context.Context, email string) (account.Account, error) {
	told, err := ask(ctx, d.Log, email, d.Authenticator.Lookup)
	if err != nil {
		return account.Account{}, err
	}
	entry, err := d.Identify(ctx, email)
	if err != nil {
		return account.Account{}, err
	}
	return d.syncAccount(ctx, email, entry, told)
}

// syncAccount keeps a copy of the directory's answer as the user's account.
func (d *Directory) syncAccount(ctx context.Context, email string, entry Entry, told account.User) (account.Account, error) {
	if told.Disabled {
		return account.Account{}, account.ErrDisabled
	}
	renamed, err := d.formerAddresses(ctx, entry)
	if err != nil {
		return account.Account{}, err
	}
	usable := account.Usable(told.Name, told.Groups, d.Log)
	var found account.Account
	var barred bool
	err = d.Store.Update(ctx, func(tx store.Tx) (err error) {
		if err := checkNotErased(tx, email, entry); err != nil {
			return err
		}
		if entry.ID != "" {
			if barred, err = d.followEntry(tx, email, entry, renamed); err != nil {
				return err
			}
		}
		found, err = account.At(tx, email)
		switch {
		case errors.Is(err, store.ErrNotFound):
			found = account.New(account.User{Email: email})
		case err != nil:
			return err
		case !found.IsExternal():
			return account.ErrRefused // The operator has just added the address.
		}
		if barred {
			return found.EndSessions(tx) // The bar isn't stored, so the copy must not count as checked.
		}
		found.Name = usable.Name
		found.Groups = usable.Groups
		found.External = time.Now().UTC()
		return found.Put(tx)
	})
	if err != nil {
		return found, err
	}
	if found.Disabled || barred {
		return found, account.ErrDisabled
	}
	return found, nil
}

// checkNotErased refuses a user who was disabled here, and then erased.
func checkNotErased(tx store.Tx, email string, entry Entry) error {
	barred, err := account.IsBarred(tx, append([]string{entry.Key(), email}, entry.Addresses...)...)
	if barred {
		return account.ErrDisabled
	}
	return err
}

// Has reports whether the directory has an address. It needs an Authenticator, and stores nothing.
func (d *Directory) Has(ctx context.Context, email string) (bool, error) {
	_, err := ask(ctx, d.Log, email, d.Authenticator.Lookup)
	if _, hasReason := errors.AsType[account.Refusal](err); !hasReason && errors.Is(err, account.ErrRefused) {
		return false, nil
	}
	if errors.Is(err, errDown) {
		return false, err
	}
	return true, nil // A refusal with a reason is of an entry, such as a disabled one.
}

// Refresh brings the store up to date on who has an address, and vouches for
// nobody. An entry of which nothing is stored gets no account.
func (d *Directory) Refresh(ctx context.Context, email string) error {
	entry, err := d.Identify(ctx, email)
	if err != nil || entry.ID == "" {
		return err
	}
	renamed, err := d.formerAddresses(ctx, entry)
	if err != nil {
		return err
	}
	return d.Store.Update(ctx, func(tx store.Tx) error {
		known, err := isKnown(tx, entry)
		if err != nil {
			return err
		}
		if known || len(renamed) > 0 {
			_, err = d.followEntry(tx, email, entry, renamed)
		}
		return err
	})
}
