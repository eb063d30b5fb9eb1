package manage

// A change of address.

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Rename moves an account to another address, all at once. It returns what is left for the operator to do.
func (a Accounts) Rename(ctx context.Context, typedFrom, typedTo string) (notes []string, err error) {
	if err := account.CheckMayAdd(ctx, a.Store); err != nil {
		return nil, err
	}
	from, err := a.current(ctx, typedFrom)
	if err != nil {
		return nil, err
	}
	to, err := a.current(ctx, typedTo)
	if err != nil {
		return nil, fmt.Errorf("the new address: %w", err)
	}
	err = a.Store.View(ctx, func(tx store.Tx) error {
		_, _, err := renamable(tx, from, to)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := a.checkNotInDirectory(ctx, to); err != nil {
		return nil, err
	}
	err = a.Store.Update(ctx, func(tx store.Tx) error {
		found, served, err := renamable(tx, from, to)
		if err != nil {
			return err
		}
		notes = a.renameNotes(found, to, served)
		old := wire.Address(found.Email)
		if err := vacate(tx, found, old, a.Actor); err != nil {
			return err
		}
		if err := mail.EndProviderCodes(tx, old, wire.Address(to)); err != nil {
			return err
		}
		return a.settle(tx, found, to, served)
	})
	return notes, err
}

// renamable returns the account at from, unless the store shows why it can't move.
func renamable(tx store.Tx, from, to string) (found account.Account, served account.Served, err error) {
	if served, err = account.LastServed(tx); err != nil {
		return found, served, err
	}
	found, exists, err := account.Find(tx, from)
	if err != nil {
		return found, served, err
	}
	_, isTaken, err := account.Find(tx, to)
	if err != nil {
		return found, served, err
	}
	domains := served.Domains
	if len(domains) == 0 { // The store doesn't say how it was served.
		domains = []string{wire.Address(from).Domain()}
	}
	const inDirectory = "change the address in the directory, and an LDAP account follows its entry, with its passkeys and authenticator app"
	switch domain := wire.Address(to).Domain(); {
	case found.IsExternal():
		err = fmt.Errorf("%s comes from the directory; %s", from, inDirectory)
	case !exists && served.Directory:
		err = fmt.Errorf("%s has no account here; if the directory has it, %s", from, inDirectory)
	case !exists:
		err = fmt.Errorf("%s has no account: %w", from, store.ErrNotFound)
	case isTaken:
		err = fmt.Errorf("%s already has an account", to)
	case !slices.Contains(domains, domain):
		err = fmt.Errorf("this provider isn't known to sign for %s; run it with --domain %[1]s first", domain)
	}
	return found, served, err
}

// checkNotInDirectory keeps an account of our own from shutting out a directory's user who has yet to sign in.
func (a Accounts) checkNotInDirectory(ctx context.Context, email string) error {
	if a.Server == nil || a.Server.Directory.Authenticator == nil {
		return nil
	}
	has, err := a.Server.Directory.Has(ctx, email)
	if err != nil {
		return errors.New("the directory can't be reached, to ask whether the new address is in use")
	}
	if has {
		return fmt.Errorf("%s is in use in the directory", email)
	}
	return nil
}

// settle stores the account at its new address. Its ID stays, since its passkeys hold that.
func (a Accounts) settle(tx store.Tx, found account.Account, to string, served account.Served) error {
	from := found.Email
	if losesBinding(found, to, served) {
		found.Upstream = nil
	}
	found.Email = to
	found.ByMail = false // The operator has chosen this address.
	found.EndLinks()
	found.Revocations++
	if err := found.Put(tx); err != nil {
		return err
	}
	if err := authn.IndexBinding(tx, found); err != nil {
		return err
	}
	events := []seclog.Event{a.Actor.Event(seclog.Renamed, from), a.Actor.Event(seclog.Renamed, to)}
	for i := range events {
		events[i].Detail = seclog.Change(from, to)
	}
	return seclog.RecordAll(tx, events)
}

func losesBinding(found account.Account, to string, served account.Served) bool {
	return found.Upstream != nil && served.HasUpstream(found.Email) && !served.HasUpstream(to)
}

func (a Accounts) renameNotes(found account.Account, to string, served account.Served) (notes []string) {
	if found.Link != "" {
		notes = append(notes, "The account's invitation or reset link has ended. Make a new one.")
	}
	if losesBinding(found, to, served) {
		notes = append(notes, "The new domain has no upstream, so the account is no longer bound to one. Unless it has a passkey or a password, make a reset link.")
	} else if found.Upstream != nil {
		notes = append(notes, "The account stays bound to the same person at the upstream, so change the address there too. If the new domain has another upstream, unbind it.")
	}
	if served.Directory && a.Server == nil {
		notes = append(notes, "The directory wasn't asked. Check that nobody there has the new address, since this account would shut them out.")
	}
	return notes
}
