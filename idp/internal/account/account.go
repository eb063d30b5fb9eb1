// Package account is what a provider stores of a user, and the rules that keep it whole.
//
// It checks no credential, and lets nobody in: that is package authn's work. Two things hold
// for every caller. At is the one way from an address to its account. And each change that a
// browser makes to an account's factors goes through FactorPolicy.Edit.
package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// An Account is one user's row. Search relies on User and ID being its first fields.
type Account struct {
	User
	ID      string    `json:"id"` // differs between two holders of one address
	Created time.Time `json:"created"`

	ByMail bool `json:"by_mail,omitempty"` // a mailed code made it, and not the operator

	// DisabledWith is, for a tag, the ID of the account along with which it was last disabled.
	DisabledWith string `json:"disabled_with,omitempty"`

	LastSignIn time.Time `json:"last_sign_in,omitzero"`

	PasswordHash string    `json:"password_hash,omitempty"`
	Passkeys     []Passkey `json:"passkeys,omitempty"`
	TOTP         *TOTP     `json:"totp,omitempty"`
	Link         string    `json:"link,omitempty"`     // the key of its one live invitation or reset link
	Recovery     string    `json:"recovery,omitempty"` // the same for a link that was mailed for a forgotten password

	// Revocations counts how often the account was disabled, reset, renamed or taken out of the admin group. Each ends the links that it made.
	Revocations int `json:"revocations,omitempty"`

	// Upstream is the person whom the account is bound to. Its groups are only for sites.
	Upstream *Identity `json:"upstream,omitempty"`

	// External is when the directory last vouched for the account. It is zero for one of our own.
	External time.Time `json:"external,omitzero"`

	// A directory's account may belong to an entry there. Its Email is then just one of its addresses.
	Entry           string    `json:"entry,omitempty"` // the entry's key
	Addresses       []string  `json:"addresses,omitempty"`
	PasswordChanged time.Time `json:"password_changed,omitzero"`
}

const (
	// Rows are by Account.Key.
	Rows = table.Of[Account]("idp/account/")
	// AddressRows lead from each address of a directory's entry to its key.
	AddressRows = table.Of[string]("idp/address/")
)

// A Change edits an account within a transaction. Whoever calls it stores the account.
type Change func(store.Tx, *Account) error

// New takes a user in normal form.
func New(user User) Account {
	return Account{User: user, ID: rand.Text(), Created: time.Now().UTC()}
}

// At returns the account of an address in normal form, or store.ErrNotFound.
func At(tx store.Tx, email string) (Account, error) {
	found, err := Rows.Get(tx, email)
	if !errors.Is(err, store.ErrNotFound) {
		return found, err
	}
	key, err := AddressRows.Get(tx, email)
	if err != nil {
		return Account{}, err
	}
	return Rows.Get(tx, key)
}

// Find is At for an address that may well have no account.
func Find(tx store.Tx, email string) (found Account, exists bool, err error) {
	found, err = At(tx, email)
	return found, err == nil, table.UnlessMissing(err)
}

// Read is At in a transaction of its own.
func Read(ctx context.Context, db store.Store, email string) (found Account, err error) {
	err = db.View(ctx, func(tx store.Tx) error {
		found, err = At(tx, email)
		return err
	})
	return found, err
}

// Edit changes the account at the event's address and logs the event, both or neither.
func Edit(ctx context.Context, db store.Store, event seclog.Event, change Change) error {
	return db.Update(ctx, func(tx store.Tx) error {
		found, err := At(tx, event.Email)
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("%s has no account: %w", event.Email, err)
		}
		if err != nil {
			return err
		}
		if err := change(tx, &found); err != nil {
			return err
		}
		if err := found.Put(tx); err != nil {
			return err
		}
		return event.Record(tx)
	})
}

// Key is where the account and its devices are stored. It has no space.
func (a Account) Key() string { return cmp.Or(a.Entry, a.Email) }

// Put stores the account.
func (a Account) Put(tx store.Tx) error {
	if err := Rows.Put(tx, a.Key(), a); err != nil {
		return err
	}
	return IndexSpellings(tx, a.AllAddresses())
}

// AllAddresses may list one twice.
func (a Account) AllAddresses() []string { return append([]string{a.Email}, a.Addresses...) }

// Remove deletes the account, with its sessions and all that leads to it.
func (a Account) Remove(tx store.Tx) error {
	if err := Rows.Delete(tx, a.Key()); err != nil {
		return err
	}
	for _, email := range a.Addresses {
		if err := AddressRows.Delete(tx, email); err != nil {
			return err
		}
	}
	for _, key := range spellingKeys(a.AllAddresses()) {
		if err := spellingRows.Delete(tx, key); err != nil {
			return err
		}
	}
	return a.EndSessions(tx)
}

// Disable also ends the account's sessions and links, so that enabling it brings none back.
func (a *Account) Disable(tx store.Tx) error {
	a.Disabled = true
	a.DisabledWith = ""
	a.EndLinks()
	a.Revocations++
	return a.EndSessions(tx)
}

// Enable also enables the tags that were disabled with the account. It ends
// a lockout, since the user's right password has counted as wrong.
func (a *Account) Enable(tx store.Tx, by Actor) error {
	a.Disabled = false
	if err := a.EndLockout(tx); err != nil {
		return err
	}
	return enableTags(tx, *a, by)
}

// SetGroups counts a demotion, so that a later promotion brings no link back.
func (a *Account) SetGroups(groups []string, adminGroup string) {
	wasAdmin := a.IsAdmin(adminGroup)
	a.Groups = groups
	if wasAdmin && !a.IsAdmin(adminGroup) {
		a.Revocations++
	}
}

// IsAdmin counts only a group that was given here. In a directory, others may be able to make one of that name.
func (a Account) IsAdmin(group string) bool {
	return group != "" && !a.Disabled && !a.IsExternal() && slices.Contains(a.Groups, group)
}

// IsExternal reports whether the account is a copy of a directory's.
func (a Account) IsExternal() bool { return !a.External.IsZero() }

// HasPassword counts a directory's too.
func (a Account) HasPassword() bool { return a.PasswordHash != "" || a.IsExternal() }

// HasSecondFactor reports whether the account has an authenticator app or a passkey.
func (a Account) HasSecondFactor() bool { return a.TOTP != nil || len(a.Passkeys) > 0 }

// HasCredentials reports whether its user can show more than a mailbox.
func (a Account) HasCredentials() bool {
	return a.HasPassword() || a.Upstream != nil || a.HasSecondFactor()
}

// An Actor changes other people's accounts. The zero value is the operator.
type Actor struct {
	Admin *Account
	IP    string // for the log
}

// Event returns an event that the actor has caused.
func (a Actor) Event(kind, email string) seclog.Event {
	if a.Admin == nil {
		return seclog.Event{Kind: kind, Email: email, By: "operator"}
	}
	return seclog.Event{Kind: kind, Email: email, By: a.Admin.Email, IP: a.IP}
}

// Is reports whether the actor is the admin with this account.
func (a Actor) Is(other Account) bool { return a.Admin != nil && a.Admin.ID == other.ID }
