package idp

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

type storedKeys struct {
	RSA       []byte `json:"rsa"` // PKCS #1
	Ed25519ID string `json:"ed25519_id"`
	Ed25519   []byte `json:"ed25519"` // the seed
}

const keyRows = table.Of[storedKeys]("idp/keys/")

type keyring struct {
	rsa       *rsa.PrivateKey
	ed25519ID string
	ed25519   ed25519.PrivateKey
}

func startKeys(ctx context.Context, db store.Store, _ time.Duration, _ *slog.Logger) (*keyring, error) {
	stored, err := keyRows.ReadOrCreate(ctx, db, "signing", func() (storedKeys, error) {
		rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
		if err != nil {
			return storedKeys{}, err
		}
		seed := wire.NewKey()
		return storedKeys{RSA: x509.MarshalPKCS1PrivateKey(rsaKey), Ed25519ID: rand.Text()[:8], Ed25519: seed[:]}, nil
	})
	if err != nil {
		return nil, err
	}
	rsaKey, err := x509.ParsePKCS1PrivateKey(stored.RSA)
	if err != nil {
		return nil, fmt.Errorf("the stored RSA key is damaged: %w", err)
	}
	if len(stored.Ed25519) != ed25519.SeedSize {
		return nil, errors.New("the stored Ed25519 key is damaged")
	}
	return &keyring{rsaKey, stored.Ed25519ID, ed25519.NewKeyFromSeed(stored.Ed25519)}, nil
}

// sign uses RSA unless Ed25519 was asked for, as sites that predate alg expect.
func (k *keyring) sign(_ context.Context, statement wire.Statement, alg string) (wire.Assertion, error) {
	if alg == "Ed25519" {
		return statement.SignEd25519(k.ed25519ID, k.ed25519), nil
	}
	return statement.SignRSA(k.rsa)
}

func (p *Provider) serveSupport(w http.ResponseWriter, _ *http.Request) error {
	return web.JSON(w, http.StatusOK, wire.Support{
		RSA:      &p.keys.rsa.PublicKey,
		Ed25519:  map[string]ed25519.PublicKey{p.keys.ed25519ID: p.keys.ed25519.Public().(ed25519.PublicKey)},
		Features: []string{wire.FeatureSplit, wire.FeatureAttributes},
	})
}
