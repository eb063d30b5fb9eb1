// Package fwdnode is a forwarder: the host that serves FWDdoc, the page which
// hands an email provider's answer to the right site inside the browser.
//
//	node, err := fwdnode.New(ctx, fwdnode.Config{Origin: "https://fwd.example"})
//
// A Node is an http.Handler for a whole origin. Serve nothing else there: any
// script on that origin could read FWDdoc's frame.
package fwdnode

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"

	"filippo.io/torchwood"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/store"
)

// Config describes a node. Only Origin is required.
type Config struct {
	Origin string       // the public origin, such as https://fwd.example
	Store  store.Store  // holds the node's key; without it there is none, and the node can't be listed
	Log    *slog.Logger // never hears of a visitor; nil means slog.Default()
}

// A Node is safe for concurrent use.
type Node struct {
	cosigner *torchwood.CosignatureSigner // nil without a store
	pages    map[string]page              // by path

	notFound, badMethod page
}

type signingKey struct {
	Seed []byte `json:"seed"`
}

const keys table.Of[signingKey] = "fwdnode/key/"

// New returns a node. With a store, it makes the node's key if there is none.
func New(ctx context.Context, config Config) (*Node, error) {
	origin, err := wire.ParseOrigin(config.Origin)
	if err != nil {
		return nil, fmt.Errorf("the forwarder's origin: %w", err)
	}
	n := &Node{}
	if config.Store != nil {
		if n.cosigner, err = loadCosigner(ctx, config.Store, origin); err != nil {
			return nil, fmt.Errorf("the forwarder's key: %w", err)
		}
	}
	n.preparePages(origin)
	cmp.Or(config.Log, slog.Default()).Info("forwarder ready", "page", origin.URL(pin.Path), "key", n.Key())
	return n, nil
}

// Key returns the public key by which a registry lists the node, as a
// c2sp.org/tlog-cosignature vkey. It is empty for a node without a store.
func (n *Node) Key() string {
	if n.cosigner == nil {
		return ""
	}
	return n.cosigner.Verifier().String()
}

func loadCosigner(ctx context.Context, db store.Store, origin wire.Origin) (*torchwood.CosignatureSigner, error) {
	key, err := keys.ReadOrCreate(ctx, db, "cosigner", func() (signingKey, error) {
		_, private, err := ed25519.GenerateKey(nil)
		if err != nil {
			return signingKey{}, err
		}
		return signingKey{private.Seed()}, nil
	})
	if err != nil {
		return nil, err
	}
	if len(key.Seed) != ed25519.SeedSize {
		return nil, errors.New("it is damaged; restore the data directory from a backup")
	}
	return torchwood.NewCosignatureSigner(origin.Host(), ed25519.NewKeyFromSeed(key.Seed))
}
