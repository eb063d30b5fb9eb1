package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/bolt"
)

const storeFile = "spresso.db"

// patience is how long to wait for a server that is starting or stopping, or
// for another command.
var patience = 5 * time.Second

const meta table.Of[string] = "meta/"

// Data is a data directory that this process holds.
type Data struct {
	Store     store.Store
	dir, role string
}

// Open takes the data directory for a server, and creates it if need be.
func Open(ctx context.Context, dir, role string) (*Data, error) {
	data, running, err := reach(ctx, dir, role)
	if running != nil {
		running.Close()
		return nil, fmt.Errorf("a server (spresso %s serve) is already running on %s; stop it, or give this one its own --data", running.role, dir)
	}
	return data, err
}

// Close releases the directory.
func (d *Data) Close() error { return d.Store.Close() }

// reach returns the directory, or else a connection to the server that holds it.
// The store's lock decides: a socket may be left over from a crash.
func reach(ctx context.Context, dir, role string) (*Data, *connection, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if running, err := dial(ctx, dir); err == nil {
			return nil, running, nil
		}
		data, err := take(context.WithoutCancel(ctx), dir, role)
		if !errors.Is(err, bolt.ErrLocked) {
			return data, nil, err
		}
		if ctx.Err() != nil {
			return nil, nil, fmt.Errorf("%w, and no server answers on %s; try again when that process has finished", err, socketFile)
		}
	}
}

func take(ctx context.Context, dir, role string) (*Data, error) {
	if err := makePrivate(dir); err != nil {
		return nil, fmt.Errorf("can't use %s for --data: %w", dir, err)
	}
	db, err := bolt.Open(filepath.Join(dir, storeFile))
	if err != nil {
		return nil, err
	}
	owner, err := meta.ReadOrCreate(ctx, db, "role", func() (string, error) { return role, nil })
	if err == nil {
		err = checkRole(dir, owner, role)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Data{Store: db, dir: dir, role: role}, nil
}

func checkRole(dir, owner, role string) error {
	if owner != role {
		return fmt.Errorf("%s holds the data of spresso %s; give spresso %s its own --data", dir, owner, role)
	}
	return nil
}

// makePrivate closes the directory to other users, unless it is in use for
// something else: a slip such as --data /var/lib must not lock them out of that.
func makePrivate(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(dir)
	if err != nil || info.Mode().Perm()&0o077 == 0 || runtime.GOOS == "windows" {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	if !holdsStore(dir) && slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != "lost+found" }) {
		return errors.New("it has other files and is open to other users; name a new directory, or run chmod 700 on this one")
	}
	return os.Chmod(dir, 0o700) //nolint:gosec // A directory needs its search bit.
}

// holdsStore is true when in doubt, so that opening the store reports the cause.
func holdsStore(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, storeFile))
	return !errors.Is(err, fs.ErrNotExist)
}
