package account

import (
	"errors"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// The marks that a removed account leaves.

// removedRows are the hashes of mailboxes whose account was removed.
const removedRows = table.Of[struct{}]("idp/removed/")

// MarkRemoved keeps a mailed code, and an upstream, from making a removed account anew.
func MarkRemoved(tx store.Tx, email wire.Address) error {
	if err := removedRows.Put(tx, removedKey(email), struct{}{}); err != nil {
		return err
	}
	return removedRows.Put(tx, removedUpstreamKey(email), struct{}{})
}

// IsRemovedForUpstream reports whether MarkRemoved keeps an upstream from an address.
func IsRemovedForUpstream(tx store.Tx, email wire.Address) (bool, error) {
	return isMarked(tx, removedUpstreamKey(email))
}

func isMarked(tx store.Tx, key string) (bool, error) {
	if _, err := removedRows.Get(tx, key); !errors.Is(err, store.ErrNotFound) {
		return err == nil, err
	}
	return IsBarred(tx, key) // An erasure leaves only that.
}

func removedKey(email wire.Address) string { return token.Hash(address.Mailbox(email)) }

// removedUpstreamKey keeps an address's dots, since an upstream may give j.smith and jsmith to two people.
func removedUpstreamKey(email wire.Address) string {
	return token.Hash("upstream " + address.Fold(email))
}

// WasRemoved reports whether MarkRemoved has left the unkeyed hashes of an address.
func WasRemoved(tx store.Tx, email wire.Address) (bool, error) {
	_, err := removedRows.Get(tx, removedUpstreamKey(email))
	return err == nil, table.UnlessMissing(err)
}

// ReplaceRemoval puts a bar in the place of those hashes.
func (b Bars) ReplaceRemoval(tx store.Tx, email wire.Address) error {
	if removed, err := WasRemoved(tx, email); !removed {
		return err
	}
	for _, key := range removalKeys(email) {
		if err := removedRows.Delete(tx, key); err != nil {
			return err
		}
	}
	return b.Put(tx, append(removalKeys(email), ErasedSubject(string(email)))...)
}

func removalKeys(email wire.Address) []string {
	return []string{removedKey(email), removedUpstreamKey(email)}
}
