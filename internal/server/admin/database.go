package admin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/postgres"
)

const noteFile = "uses-postgres"

func (c Client) openDatabase(ctx context.Context, alone bool) (*Data, error) {
	if err := c.checkMayShare(); err != nil {
		return nil, err
	}
	open := postgres.Open
	if alone {
		open = postgres.OpenExclusive
	}
	db, err := open(ctx, c.URL)
	if err != nil {
		return nil, err
	}
	// Starting afresh would give a provider new keys, and lose its accounts.
	_, err = table.Meta.Read(ctx, db, "role")
	startsAfresh := errors.Is(err, store.ErrNotFound) && c.Create && !alone
	if startsAfresh && holdsStore(c.Dir) {
		return nil, errors.Join(fmt.Errorf("the database is empty, and %s holds data; move that with spresso backup and "+
			"spresso restore (docs/backup.md), or give another --data to start afresh", c.Dir), db.Close())
	}
	return &Data{Store: db, dir: c.Dir, inDatabase: true}, nil
}

func (c Client) checkMayShare() error {
	if c.Role == "fwd" || c.Role == "registry" {
		return fmt.Errorf("spresso %s can't use --store: it signs for one log, and two servers with its key could "+
			"sign lists that contradict each other; keep its state in --data", c.Role)
	}
	return nil
}

// leaveNote marks the directory of a server that uses a database, so that a
// command without --store doesn't quietly work on a store that nobody serves.
// Such a server needs no directory, so it may well have none that it can write.
func leaveNote(dir string) {
	if dir != "" && makePrivate(dir) == nil {
		_ = os.WriteFile(filepath.Join(dir, noteFile), nil, 0o600)
	}
}

func checkNoNote(dir string) error {
	note := filepath.Join(dir, noteFile)
	if _, err := os.Stat(note); err == nil {
		return fmt.Errorf("the server of %s keeps its state in PostgreSQL; give its --store or --config, or delete %s to use the directory", dir, note)
	}
	return nil
}

// IsInUse reports whether a server has kept its state in dir, or has left its note there.
func IsInUse(dir string) bool { return dir != "" && (holdsStore(dir) || checkNoNote(dir) != nil) }
