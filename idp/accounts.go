package idp

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const maxNameLength = 200

// A User is the holder of an address.
type User struct {
	Email string `json:"email"`
	Name  string `json:"name"`
}

type account struct {
	User
	PasswordHash string    `json:"password_hash"`
	Created      time.Time `json:"created"`
}

// The key is the normal form of the address.
const accountRows = table.Of[account]("idp/account/")

// Accounts manages the users in a provider's store, whether or not it is serving.
type Accounts struct {
	store store.Store
}

// NewAccounts returns the accounts in db.
func NewAccounts(db store.Store) *Accounts { return &Accounts{db} }

// Add creates an account. It fails if the address, in its normal form, has one.
func (a *Accounts) Add(ctx context.Context, user User, password string) error {
	email, err := wire.ParseAddress(user.Email)
	if err != nil {
		return err
	}
	user = User{Email: string(email), Name: strings.TrimSpace(user.Name)}
	if !utf8.ValidString(user.Name) || utf8.RuneCountInString(user.Name) > maxNameLength || strings.ContainsFunc(user.Name, unicode.IsControl) {
		return fmt.Errorf("a name is one line of at most %d characters", maxNameLength)
	}
	hash, err := hashNewPassword(ctx, password)
	if err != nil {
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
		return accountRows.Put(tx, user.Email, account{User: user, PasswordHash: hash, Created: time.Now().UTC()})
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
