// Package registry publishes the list of trusted forwarders in a signed,
// append-only log. docs/list.md describes what it serves.
//
//	reg, err := registry.New(ctx, registry.Config{Origin: "https://registry.example", Store: db})
//
// A Registry is an http.Handler for a whole origin.
package registry

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/listlog"
	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Config describes a registry. Origin and Store are required.
type Config struct {
	Origin string       // the public origin, such as https://registry.example
	Store  store.Store  // holds the signing key, the nodes and the log
	Split  int          // forwarders per login, from 1 to 3; zero means 1
	Log    *slog.Logger // nil means slog.Default()
}

// A Registry is safe for concurrent use.
type Registry struct {
	origin wire.Origin
	db     store.Store
	split  int
	log    *slog.Logger

	logKey string
	signer note.Signer
	lists  *listlog.Log
	issued atomic.Pointer[time.Time] // of the last list
}

// A signingKey is in the text form of package note.
type signingKey struct {
	Private string `json:"private"`
	Public  string `json:"public"`
}

const (
	keys  table.Of[signingKey]        = "registry/key/"
	nodes table.Of[fwdlist.Forwarder] = "registry/node/" // by host
)

// New makes the registry's key if it has none, and issues a list. It keeps the
// list fresh until ctx ends.
func New(ctx context.Context, config Config) (*Registry, error) {
	origin, err := wire.ParseOrigin(config.Origin)
	if err != nil {
		return nil, fmt.Errorf("the registry's origin: %w", err)
	}
	if config.Store == nil {
		return nil, errors.New("a registry needs a store for its key and its log")
	}
	r := &Registry{origin: origin, db: config.Store, split: cmp.Or(config.Split, 1), log: cmp.Or(config.Log, slog.Default())}
	key, err := keys.ReadOrCreate(ctx, r.db, "log", func() (key signingKey, err error) {
		key.Private, key.Public, err = note.GenerateKey(rand.Reader, origin.Host())
		return key, err
	})
	if err == nil {
		r.signer, err = note.NewSigner(key.Private)
	}
	if err != nil {
		return nil, fmt.Errorf("the registry's key: %w", err)
	}
	r.logKey, r.lists = key.Public, listlog.New(r.db, key.Public)
	if err := r.issue(ctx, noChange); err != nil {
		return nil, err
	}
	go r.keepFresh(ctx)
	return r, nil
}

// Admit lists a node without checking it, or changes the operator and cosigner
// key of one that is listed. Admitting the same node again does nothing.
func (r *Registry) Admit(ctx context.Context, origin, operator, key string) error {
	parsed, err := wire.ParseOrigin(origin)
	if err != nil {
		return err
	}
	if parsed.Local() && !r.origin.Local() {
		return fmt.Errorf("%s is a localhost name, which only a registry on such a name can list", parsed)
	}
	node := fwdlist.Forwarder{Origin: parsed, Operator: operator, Key: key}
	err = r.issue(ctx, func(tx store.Tx) error {
		if listed, err := nodes.Get(tx, parsed.Host()); err == nil && listed == node {
			return errAlreadyListed
		}
		return nodes.Put(tx, parsed.Host(), node)
	})
	if errors.Is(err, errAlreadyListed) {
		return nil
	}
	return err
}

var errAlreadyListed = errors.New("already listed")

// Trust returns the trust file, which is all that a site must be given. Nodes
// don't cosign, so it names no witness and has `quorum none`.
func (r *Registry) Trust(context.Context) (string, error) {
	return fwdlist.FormatTrust(r.logKey, r.origin, nil)
}

// ServeHTTP serves the current list and the log.
func (r *Registry) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if r.origin.Secure() {
		w.Header().Set("Strict-Transport-Security", "max-age=63072000")
	}
	r.lists.ServeHTTP(w, request)
}
