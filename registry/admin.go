package registry

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// An Admin makes the decisions of a registry's operator.
type Admin struct {
	db      store.Store
	running *Registry // nil if none is
}

// Admin returns an Admin whose changes take effect at once.
func (r *Registry) Admin() *Admin { return &Admin{r.db, r} }

// NewAdmin returns an Admin for a registry that is not running. Its changes
// reach the list at the next start.
func NewAdmin(db store.Store) *Admin { return &Admin{db: db} }

// A Forwarder is an approved node, or an application.
type Forwarder struct {
	Origin   string `json:"origin"`
	State    string `json:"state"` // pending, listed, stopped or suspended
	Operator string `json:"operator"`
	Contact  string `json:"contact"`
	Key      string `json:"key"`
	Sealed   bool   `json:"sealed,omitempty"` // it has been seen to serve the sealed page
	Reason   string `json:"reason,omitempty"` // for a suspension
	Gossip   string `json:"gossip,omitempty"` // ok, tcp-only, closed or cut-off, as the node says; empty once it is silent

	// Waiting is set by List while the published list doesn't show the state yet.
	Waiting bool `json:"waiting,omitempty"`
}

// List returns the applications, and then the approved nodes.
func (a *Admin) List(ctx context.Context) ([]Forwarder, error) {
	all := []Forwarder{}
	err := a.db.View(ctx, func(tx store.Tx) error {
		err := applications.Scan(tx, "", func(_ string, app application) error {
			all = append(all, Forwarder{Origin: string(app.Origin), State: string(network.Pending), Operator: app.Operator, Contact: app.Contact, Key: app.Key})
			return nil
		})
		if err != nil {
			return err
		}
		published, err := a.publishedList(tx)
		if err != nil {
			return err
		}
		return nodes.Scan(tx, "", func(_ string, n node) error {
			f := a.describe(n)
			f.Waiting = n.listed() != isOn(published, n)
			all = append(all, f)
			return nil
		})
	})
	return all, err
}

// publishedList returns the list that sites get, or the zero list.
func (a *Admin) publishedList(tx store.Tx) (fwdlist.List, error) {
	id, err := identities.Get(tx, only)
	if err != nil {
		return fwdlist.List{}, table.UnlessMissing(err)
	}
	lists := listlog.New(a.db, id.Public)
	size, err := lists.Published(tx)
	if err != nil {
		return fwdlist.List{}, err
	}
	return lists.LastOf(tx, size)
}

func (a *Admin) describe(n node) Forwarder {
	f := Forwarder{Origin: string(n.Origin), State: string(n.state()), Operator: n.Operator, Contact: n.Contact, Key: n.Key, Sealed: n.Sealed, Reason: n.reason()}
	if a.running != nil {
		f.Gossip = network.Shorten(string(a.running.gossipOf(n)))
	}
	return f
}

// Suspend takes a node off the list until it is approved again. It still cosigns.
func (a *Admin) Suspend(ctx context.Context, origin string) error {
	host, err := hostOf(origin)
	if err != nil {
		return err
	}
	return a.change(ctx, func(tx store.Tx) error {
		n, err := nodes.Get(tx, host)
		if err != nil {
			return unknown(host, err)
		}
		return nodes.Put(tx, host, n.with(manual, "the registry's operator suspended it", time.Now()))
	})
}

// Trust returns the trust file, which is all that a site, a node or a verifier must be given.
func (a *Admin) Trust(ctx context.Context) (string, error) {
	if err := a.awaitStart(ctx); err != nil {
		return "", err
	}
	return storedTrust(ctx, a.db)
}

// storedTrust is safe to hand out even from old data: its date lets a reader follow to today.
func storedTrust(ctx context.Context, db store.Store) (text string, err error) {
	err = db.View(ctx, func(tx store.Tx) error {
		if text, err = trustFile(tx); err != nil {
			return err
		}
		approved, err := nodes.All(tx)
		if err != nil {
			return err
		}
		c, err := readChain(tx, db)
		text = c.date(text, witnessesOf(approved))
		return err
	})
	return text, err
}

func trustFile(tx store.Tx) (string, error) {
	id, err := storedIdentity(tx)
	if err != nil {
		return "", err
	}
	approved, err := nodes.All(tx)
	if err != nil {
		return "", err
	}
	return fwdlist.FormatTrust(id.Public, id.Origin, witnessesOf(approved))
}

func (a *Admin) awaitStart(ctx context.Context) error {
	if a.running == nil {
		return nil
	}
	return a.running.start.await(ctx)
}

func (a *Admin) change(ctx context.Context, edit func(store.Tx) error) error {
	if a.running != nil {
		return a.running.change(ctx, edit)
	}
	return a.db.Update(ctx, edit)
}

func hostOf(origin string) (string, error) {
	parsed, err := wire.ParseOrigin(origin)
	return parsed.Host(), err
}

func unknown(host string, err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("%s is not a node of this registry; spresso registry list shows those that are", host)
	}
	return err
}

// Init makes the key of a registry that has never run, so that Trust and Invite work before its first start.
func (a *Admin) Init(ctx context.Context, origin string) error {
	parsed, err := wire.ParseOrigin(origin)
	if err != nil {
		return err
	}
	_, _, err = loadIdentity(ctx, a.db, parsed)
	return err
}
