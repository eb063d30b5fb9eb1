package network

import (
	"context"
	"encoding/json"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
	"github.com/fwdnet/spresso/store"
)

// ReadLog returns the last list that a log has published, and whether later ones lack their
// quorum. Stalled goes by the first of those, since a registry goes on issuing them.
func ReadLog(ctx context.Context, db store.Store, log *listlog.Log, grace time.Duration) (list fwdlist.List, seen vitals.Network, err error) {
	err = db.View(ctx, func(tx store.Tx) error {
		size, err := log.Size(tx)
		if err != nil {
			return err
		}
		published, err := log.Published(tx)
		if err != nil {
			return err
		}
		seen.LacksQuorum = published < size
		if seen.LacksQuorum {
			raw, err := log.List(tx, published)
			if err != nil {
				return err
			}
			var first struct{ Issued time.Time }
			seen.Stalled = json.Unmarshal(raw, &first) == nil && time.Since(first.Issued) > grace
		}
		list, err = log.LastOf(tx, published)
		return err
	})
	return list, seen, err
}
