package admin

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/fwdnet/spresso/store/postgres"
)

const noteFile = "uses-postgres"

func openDatabase(ctx context.Context, url, role string, alone bool) (*Data, error) {
	if role == "fwd" || role == "registry" {
		return nil, fmt.Errorf("spresso %s can't use --store: it signs for one log, and two servers with its key could "+
			"sign lists that contradict each other; keep its state in --data", role)
	}
	open := postgres.Open
	if alone {
		open = postgres.OpenExclusive
	}
	db, err := open(ctx, url)
	if err != nil {
		return nil, err
	}
	return &Data{Store: db}, nil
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
