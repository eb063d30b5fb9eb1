package account

// What keeps a disabled or removed user out after an erasure. Otherwise a
// mailed code, an upstream or a directory would make them a fresh account.

import (
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// ErasedSubject returns the subject by which the bar of an erased address is found, and lifted.
func ErasedSubject(email string) string { return "erased " + email }

// KeepOut bars a disabled account's addresses, its directory entry, and its person at an upstream.
func (b Bars) KeepOut(tx store.Tx, disabled Account) error {
	subjects := []string{disabled.Key()}
	if disabled.Upstream != nil {
		subjects = append(subjects, disabled.Upstream.Key())
	}
	for _, email := range disabled.AllAddresses() {
		subjects = append(subjects, ErasedSubject(email))
		subjects = append(subjects, removalKeys(wire.Address(email))...)
	}
	return b.Put(tx, subjects...)
}
