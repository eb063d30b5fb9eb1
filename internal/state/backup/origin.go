package backup

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

const originKey = "origin"

// StoredOrigin returns the origin of the server that last ran on db, or "".
// Sites that share a database have all of theirs there, with spaces between.
func StoredOrigin(ctx context.Context, db store.Store) (string, error) {
	origin, err := table.Meta.Read(ctx, db, originKey)
	return origin, table.UnlessMissing(err)
}

// MarkOrigin marks db, and so its backups, as the data of the server at origin. If it is shared, others' marks stay.
func MarkOrigin(ctx context.Context, db store.Store, origin string, shared bool) error {
	if last, _ := StoredOrigin(ctx, db); last == origin {
		return nil
	}
	return db.Update(ctx, func(tx store.Tx) error {
		last, err := table.Meta.Get(tx, originKey)
		if table.UnlessMissing(err) != nil {
			return err
		}
		origins := []string{origin}
		if shared {
			origins = append(origins, strings.Fields(last)...)
		}
		slices.Sort(origins)
		return table.Meta.Put(tx, originKey, strings.Join(slices.Compact(origins), " "))
	})
}

// CheckReplaces fails if db holds another server's data than the backup does.
// What has no origin may be anyone's.
func (info Info) CheckReplaces(ctx context.Context, db store.Store) error {
	stored, err := StoredOrigin(ctx, db)
	if err != nil {
		return err
	}
	if info.Origin == "" || stored == "" || stored == info.Origin {
		return nil
	}
	return fmt.Errorf("it is a backup of %s, and would replace the data of %s; if you mean that, add --force", info.Origin, stored)
}

// CheckIsOf fails if the backup is known to be of another server than the one at origin.
func (info Info) CheckIsOf(origin string) error {
	if info.Origin == "" || slices.Contains(strings.Fields(info.Origin), origin) {
		return nil
	}
	return fmt.Errorf("it is a backup of %s, but these settings are for %s; if you mean that, add --force", info.Origin, origin)
}
