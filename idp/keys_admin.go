package idp

import (
	"context"
	"errors"
	"time"

	"github.com/fwdnet/spresso/store"
)

// Keys manages the signing keys in a provider's store, whether or not it is
// serving. A change holds at once for every Provider on that store.
type Keys struct {
	store store.Store
}

// NewKeys returns the keys in db.
func NewKeys(db store.Store) *Keys { return &Keys{db} }

// A SigningKey describes a published key. It holds no secret.
type SigningKey struct {
	Algorithm string    `json:"algorithm"`    // "Ed25519" or "RSA"
	ID        string    `json:"id,omitempty"` // The RSA key has none.
	State     string    `json:"state"`        // "next", "signing" or "retired"
	Created   time.Time `json:"created"`
	SignsFrom time.Time `json:"signs_from"`
}

// List returns the Ed25519 keys, oldest first, and then the RSA key.
func (k *Keys) List(ctx context.Context) (keys []SigningKey, err error) {
	var stored storedKeys
	err = k.store.View(ctx, func(tx store.Tx) error {
		stored, err = getKeys(tx)
		return err
	})
	if err != nil {
		return nil, err
	}
	now, newest := time.Now(), stored.newest()
	newest.SignsFrom = newest.SignsFrom.Add(stored.leadLost(now)) // as if a server started now
	signing := stored.signing(now)
	for i, key := range stored.Ed25519 {
		state := "signing"
		if i < signing {
			state = "retired"
		} else if i > signing {
			state = "next"
		}
		keys = append(keys, SigningKey{Algorithm: "Ed25519", ID: key.ID, State: state, Created: key.Created, SignsFrom: key.SignsFrom})
	}
	return append(keys, SigningKey{Algorithm: "RSA", State: "signing", Created: stored.RSACreated, SignsFrom: stored.RSACreated}), nil
}

// Rotate publishes a new Ed25519 key, which signs once it has been served for 48
// hours. If such a key is waiting already, it does nothing.
func (k *Keys) Rotate(ctx context.Context) error {
	return editKeys(ctx, k.store, func(stored *storedKeys) []Event {
		now := time.Now().UTC()
		if now.Before(stored.newest().SignsFrom.Add(stored.leadLost(now))) {
			return nil
		}
		return []Event{stored.publish(now, "operator")}
	})
}

// RevokeAll replaces every key at once, the RSA key too. Until a site next refreshes
// its copy, it accepts the old keys and refuses all logins with the new ones.
func (k *Keys) RevokeAll(ctx context.Context) error {
	fresh, err := newKeys()
	if err != nil {
		return err
	}
	event := Event{Kind: "keys_revoked", By: "operator", Detail: "replaced by " + fresh.newest().ID}
	return k.store.Update(ctx, func(tx store.Tx) error {
		if _, err := getKeys(tx); errors.Is(err, errNoKeys) {
			return err
		}
		return errors.Join(keyRows.Put(tx, keyRow, fresh), event.record(tx))
	})
}

var errNoKeys = errors.New("this provider has no keys yet; it makes them when it first runs")

func getKeys(tx store.Tx) (storedKeys, error) {
	stored, err := keyRows.Get(tx, keyRow)
	if errors.Is(err, store.ErrNotFound) {
		err = errNoKeys
	} else if err == nil && !stored.whole() {
		err = errKeysDamaged
	}
	return stored, err
}

func editKeys(ctx context.Context, db store.Store, edit func(*storedKeys) []Event) error {
	return db.Update(ctx, func(tx store.Tx) error {
		stored, err := getKeys(tx)
		if err != nil {
			return err
		}
		for _, event := range edit(&stored) {
			if err := event.record(tx); err != nil {
				return err
			}
		}
		return keyRows.Put(tx, keyRow, stored)
	})
}
