package oidc

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

// An identity says what the subs of an address are, once it has had a part in a move. It holds no
// address, and its key is a keyed hash of one. So it outlasts an erasure, as it must: without
// it, whoever got the old address would have the accounts of the person who left it.
type identity struct {
	// Subs are those of the person's first address, by "HOST/SECTOR".
	Subs map[string]string `json:"subs,omitempty"`
	// Seed stands in for the address in any other sector, where no app knew her yet.
	Seed string `json:"seed"`

	// From is the key of the address that she came from, and Displaced what this one was until then.
	// A move straight back restores that, so a mistyped address costs its owner nothing.
	From      string    `json:"from,omitempty"`
	Displaced *identity `json:"displaced,omitempty"`
	// Left is when someone moved away. Earlier log entries are hers.
	Left time.Time `json:"left,omitzero"`
}

const (
	identities table.Of[identity] = "rp/identity/"
	// sectors lists every "HOST/SECTOR" that a bridge has had. A client that is taken out may come back.
	sectors table.Of[bool] = "rp/oidc-sector/"

	identityHashes = "rp/identity"
	bridgeRows     = "rp/oidc/"
)

// pseudonymKeys holds a bridge's, under its host and pseudonymKeyName.
const (
	pseudonymKeys    table.Of[[]byte] = bridgeRows
	pseudonymKeyName                  = "/pseudonym-key"
)

func (b *Bridge) recordSectors(ctx context.Context) error {
	var missing []string
	for _, c := range b.clients {
		key := b.issuer.Host() + "/" + c.sector()
		_, err := sectors.Read(ctx, b.store, key)
		if errors.Is(err, store.ErrNotFound) {
			missing = append(missing, key)
		} else if err != nil {
			return err
		}
	}
	if len(missing) == 0 {
		return nil // A server must start on a full disk.
	}
	return b.store.Update(ctx, func(tx store.Tx) error {
		for _, key := range missing {
			if err := sectors.Put(tx, key, true); err != nil {
				return err
			}
		}
		return nil
	})
}

// subject returns the sub by which a client knows a user.
func (b *Bridge) subject(ctx context.Context, c *client, user rp.User) (string, error) {
	moved, err := identities.Read(ctx, b.store, b.addresses.Sum(user.Email))
	if errors.Is(err, store.ErrNotFound) {
		return pseudonym(b.pseudonymKey, "sub", c.sector(), user.Email), nil
	}
	if err != nil {
		return "", err
	}
	if sub := moved.Subs[b.issuer.Host()+"/"+c.sector()]; sub != "" {
		return sub, nil
	}
	return pseudonym(b.pseudonymKey, "sub", c.sector(), moved.Seed), nil
}

// sid returns the name by which a client knows a session.
func (b *Bridge) sid(clientID, sessionID string) string {
	return pseudonym(b.pseudonymKey, "sid", clientID, sessionID)
}

// pseudonym is in lower-case hex, because some apps' databases ignore case.
// Apps key their accounts on it, so it must never change.
func pseudonym(key []byte, kind, clientID, value string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(kind + " " + clientID + " " + value))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}
