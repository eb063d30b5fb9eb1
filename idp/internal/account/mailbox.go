package account

// Which addresses reach one mailbox, and so for which of them a mailed code is enough.

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	// spellingRows list the accounts' addresses that have a dot or a tag, under their mailbox and a space.
	spellingRows = table.Of[struct{}]("idp/spelling/")
	// spellingsComplete says that those include the accounts of a store of format 1.
	spellingsComplete = table.Of[bool]("idp/spellings-complete")
)

// MailboxSuffices reports whether nothing that is stored asks more of an address than a mailed code.
func MailboxSuffices(tx store.Tx, email wire.Address) (bool, error) {
	own, exists, err := Find(tx, string(email))
	if err != nil {
		return false, err
	}
	if own.Disabled || own.HasCredentials() || own.Link != "" {
		return false, nil
	}
	// A tag that someone signed in with earlier must not outlive the removal of their account.
	isOwnTag := own.ByMail && hasTag(email)
	if !exists || isOwnTag {
		if removed, err := isMarked(tx, removedKey(email)); removed || err != nil {
			return false, err
		}
	}

	others, err := otherSpellings(tx, email)
	if err != nil {
		return false, err
	}
	madeByOperator := exists && !own.ByMail
	for _, spelling := range others {
		other, exists, err := Find(tx, string(spelling))
		if err != nil {
			return false, err
		}
		// An account that someone made with a code can't shut out one that the operator made, nor with a tag the address without.
		hasBetterClaim := madeByOperator || (hasTag(spelling) && !hasTag(email))
		yields := other.ByMail && !other.Disabled && hasBetterClaim
		if exists && !yields {
			return false, nil
		}
	}
	return true, nil
}

// DisableTags stops the accounts that a user made with codes for tags of their address.
// One may have a passkey, which no longer depends on the mailbox.
func DisableTags(tx store.Tx, email wire.Address, ownerID string, by Actor) error {
	if hasTag(email) {
		return nil
	}
	spellings, err := otherSpellings(tx, email)
	if err != nil {
		return err
	}
	for _, spelling := range spellings {
		other, _, err := Find(tx, string(spelling))
		if err != nil {
			return err
		}
		isOwnTag := other.ByMail && hasTag(spelling)
		if !isOwnTag || !other.HasCredentials() || other.Disabled {
			continue
		}
		if err := other.Disable(tx); err != nil {
			return err
		}
		other.DisabledWith = ownerID
		if err := other.Put(tx); err != nil {
			return err
		}
		if err := by.Event("account_disabled", other.Email).Record(tx); err != nil {
			return err
		}
	}
	return nil
}

// enableTags undoes DisableTags, but for a tag that has been disabled by name since.
func enableTags(tx store.Tx, owner Account, by Actor) error {
	if !strings.Contains(owner.Email, "@") {
		return nil
	}
	spellings, err := otherSpellings(tx, wire.Address(owner.Email))
	if err != nil {
		return err
	}
	for _, spelling := range spellings {
		other, _, err := Find(tx, string(spelling))
		if err != nil {
			return err
		}
		wentWithOwner := other.DisabledWith != "" && other.DisabledWith == owner.ID
		if !other.Disabled || !wentWithOwner {
			continue
		}
		other.Disabled = false
		if err := other.Put(tx); err != nil {
			return err
		}
		if err := by.Event("account_enabled", other.Email).Record(tx); err != nil {
			return err
		}
	}
	return nil
}

func hasTag(email wire.Address) bool { return strings.Contains(email.Local(), "+") }

// otherSpellings returns the addresses that may have an account, and may reach the same mailbox.
func otherSpellings(tx store.Tx, email wire.Address) ([]wire.Address, error) {
	mailbox := address.Mailbox(email)
	spellings := []wire.Address{wire.Address(mailbox)}
	err := spellingRows.Scan(tx, mailbox+" ", func(key string, _ struct{}) error {
		spellings = append(spellings, wire.Address(strings.TrimPrefix(key, mailbox+" ")))
		return nil
	})
	return slices.DeleteFunc(spellings, func(other wire.Address) bool { return other == email }), err
}

// spellingKeys returns the rows that addresses need, in order. It passes over what is no address.
func spellingKeys(addresses []string) (keys []string) {
	for _, email := range addresses {
		if !strings.Contains(email, "@") {
			continue
		}
		if mailbox := address.Mailbox(wire.Address(email)); mailbox != email {
			keys = append(keys, mailbox+" "+email)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// IndexSpellings lets addresses be found by their mailbox. Account.Put does that for its own.
func IndexSpellings(tx store.Tx, addresses []string) error {
	for _, key := range spellingKeys(addresses) {
		if err := spellingRows.Put(tx, key, struct{}{}); err != nil {
			return err
		}
	}
	return nil
}

// IndexOlderAccounts does that once for a store of format 1. It reads only
// keys, so that a damaged account doesn't keep the provider from starting.
func IndexOlderAccounts(ctx context.Context, db store.Store) error {
	if _, err := spellingsComplete.Read(ctx, db, ""); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	for _, prefix := range []string{string(Rows), string(AddressRows)} {
		err := table.UpdateInBatches(ctx, db, prefix, func(tx store.Tx, records []store.Record) error {
			var addresses []string
			for _, record := range records {
				addresses = append(addresses, strings.TrimPrefix(record.Key, prefix))
			}
			return IndexSpellings(tx, addresses)
		})
		if err != nil {
			return err
		}
	}
	return db.Update(ctx, func(tx store.Tx) error { return spellingsComplete.Put(tx, "", true) })
}
