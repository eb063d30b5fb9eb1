package account

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// Served is what commands need to know of the settings that a store was last served with.
type Served struct {
	Name      string `json:"name"`
	Directory bool   `json:"directory,omitempty"`
	MailCodes bool   `json:"mail_codes,omitempty"`
	StandIn   bool   `json:"stand_in,omitempty"`

	Domains         []string `json:"domains,omitempty"`
	UpstreamDomains []string `json:"upstream_domains,omitempty"`
	AdminGroup      string   `json:"admin_group,omitempty"`
}

const servedRow = table.Of[Served]("idp/served")

// LastServed returns the zero value for a store that was never served, or only by the first release.
func LastServed(tx store.Tx) (Served, error) {
	last, err := servedRow.Get(tx, "")
	return last, table.UnlessMissing(err)
}

// ReadLastServed is LastServed in a transaction of its own.
func ReadLastServed(ctx context.Context, db store.Store) (Served, error) {
	last, err := servedRow.Read(ctx, db, "")
	return last, table.UnlessMissing(err)
}

// Note writes only a change, so that a provider still starts on a full disk.
func (s Served) Note(ctx context.Context, db store.Store) error {
	if last, err := ReadLastServed(ctx, db); err != nil || reflect.DeepEqual(last, s) {
		return err
	}
	return db.Update(ctx, func(tx store.Tx) error { return servedRow.Put(tx, "", s) })
}

// HasUpstream reports whether an address's domain signs in at one.
func (s Served) HasUpstream(email string) bool {
	return slices.Contains(s.UpstreamDomains, wire.Address(email).Domain())
}

// CheckMayAdd refuses a stand-in's store, where an account would never be looked at.
func CheckMayAdd(ctx context.Context, db store.Store) error {
	last, err := ReadLastServed(ctx, db)
	if last.StandIn {
		return errors.New("a stand-in has no accounts, and this store is a stand-in's")
	}
	return err
}

// HasDirectory goes by the accounts in a store of format 1, which doesn't say how it was served.
func HasDirectory(tx store.Tx) (has bool, err error) {
	if last, err := servedRow.Get(tx, ""); !errors.Is(err, store.ErrNotFound) {
		return last.Directory, err
	}
	err = Rows.Scan(tx, "", func(_ string, row Account) error {
		has = has || row.IsExternal()
		return nil
	})
	return has, err
}
