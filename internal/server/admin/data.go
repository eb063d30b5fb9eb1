package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/fwdnet/spresso/internal/state/owner"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/bolt"
)

const storeFile = "spresso.db"

// patience is how long to wait for a server that is starting or stopping, or
// for another command.
var patience = 5 * time.Second

// Data is a store that this process has open: in the database at a URL if it is
// given one, and otherwise in a data directory.
type Data struct {
	Store store.Store

	role       string // whose data it is, or "" for a new store that no role has claimed
	dir        string
	inDatabase bool
}

// Open opens the data for a server, and creates it if need be.
func Open(ctx context.Context, dir, url, role string) (*Data, error) {
	data, running, err := reach(ctx, Client{Dir: dir, URL: url, Role: role, Create: true, isServer: true}, false)
	if data != nil && url != "" && holdsStore(dir) { // This server would mark the directory as its own.
		asking, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		running, _ = dial(asking, dir)
		if running != nil {
			data.Close()
		}
	}
	if running != nil {
		running.Close()
		return nil, fmt.Errorf("a server (spresso %s serve) is already running on %s; stop it, or give this one its own --data", running.role, dir)
	}
	return data, err
}

// Take opens the data for this process alone. It fails while a server runs on
// it, on any machine, and none can start until Close.
func (c Client) Take(ctx context.Context) (*Data, error) {
	data, running, err := reach(ctx, c, true)
	if running != nil {
		running.Close()
		return nil, fmt.Errorf("a server (spresso %s serve) is running on %s; stop it first", running.role, c.Dir)
	}
	if errors.Is(err, store.ErrLocked) {
		return nil, fmt.Errorf("%w; stop every server that is running on it first", err)
	}
	return data, err
}

// Close releases the data.
func (d *Data) Close() error { return d.Store.Close() }

// reach returns the data, or else a connection to the server that holds its directory.
func reach(ctx context.Context, c Client, alone bool) (data *Data, running *connection, err error) {
	if c.URL != "" {
		data, err = c.openDatabase(ctx, alone)
	} else {
		data, running, err = c.reachDirectory(ctx)
	}
	if data == nil {
		return nil, running, err
	}
	if data.role, err = c.claim(ctx, data.Store, alone); err != nil {
		return nil, nil, errors.Join(err, data.Close())
	}
	return data, nil, nil
}

// reachDirectory goes by the store's lock, since a socket may be left over from a crash.
func (c Client) reachDirectory(ctx context.Context) (*Data, *connection, error) {
	if err := c.checkDirectory(); err != nil {
		return nil, nil, err
	}
	dir := c.Dir
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if running, err := dial(ctx, dir); err == nil {
			return nil, running, nil
		}
		db, err := c.openAsOwner()
		if err == nil {
			return &Data{Store: db, dir: dir}, nil, nil
		}
		if !errors.Is(err, store.ErrLocked) {
			return nil, nil, err
		}
		if ctx.Err() != nil {
			return nil, nil, fmt.Errorf("%w, and no server answers on %s; try again when that process has finished", err, socketFile)
		}
	}
}

// openAsOwner keeps a command that root runs from making files that the server can't open.
func (c Client) openAsOwner() (db *bolt.Store, err error) {
	if c.isServer {
		return c.openFile()
	}
	err = owner.As(filepath.Join(c.Dir, storeFile), func() error {
		db, err = c.openFile()
		return err
	})
	return db, err
}

func (c Client) openFile() (*bolt.Store, error) {
	path := filepath.Join(c.Dir, storeFile)
	if c.ReadOnly {
		if size, err := c.fileSize(); err == nil && size == 0 {
			return nil, c.noData()
		}
		return bolt.OpenReadOnly(path)
	}
	if err := makePrivate(c.Dir); err != nil {
		return nil, fmt.Errorf("can't use %s for --data: %w", c.Dir, err)
	}
	return bolt.Open(path)
}

func (c Client) checkDirectory() error {
	if err := checkNoNote(c.Dir); err != nil {
		return err
	}
	if !c.Create && !mayHoldStore(c.Dir) {
		return c.noData()
	}
	return nil
}

// claim returns the role that db belongs to. A restore, which has db alone, marks
// nothing here: if it then failed, the mark would pass for data.
func (c Client) claim(ctx context.Context, db store.Store, alone bool) (string, error) {
	role, err := table.Meta.Read(ctx, db, "role")
	if errors.Is(err, store.ErrNotFound) {
		switch {
		case !c.Create:
			return "", c.noData()
		case alone:
			return "", c.checkEmpty(ctx, db)
		case c.Role == "":
			return "", nil
		}
		if err := table.Claim(ctx, db, c.Role); err != nil {
			return "", err
		}
		if c.Created != nil {
			c.Created()
		}
		return c.Role, nil
	}
	if err != nil {
		return "", err
	}
	return role, c.checkRole(role)
}

func (c Client) checkEmpty(ctx context.Context, db store.Store) error {
	return db.View(ctx, func(tx store.Tx) error {
		return tx.Scan("", func(store.Record) error { return fmt.Errorf("%s holds another program's data", c.Place()) })
	})
}

func (c Client) checkRole(role string) error {
	if c.Role != "" && role != c.Role {
		return fmt.Errorf("%s holds the data of spresso %s; give spresso %s its own %s", c.Place(), role, c.Role, c.flag())
	}
	return nil
}

// ErrNoData follows the name of a place that no server has used.
var ErrNoData = errors.New("holds no data yet")

func (c Client) noData() error {
	return fmt.Errorf("%s %w; give the %s or --config that spresso %s serve uses", c.Place(), ErrNoData, c.flag(), cmp.Or(c.Role, "ROLE"))
}

// Place names the data for messages, in which a URL must not stand.
func (c Client) Place() string {
	if c.URL != "" {
		return "the database"
	}
	return c.Dir
}

func (c Client) flag() string {
	if c.URL != "" {
		return "--store"
	}
	return "--data"
}

// mayHoldStore is true when in doubt, so that opening the store reports the cause.
func mayHoldStore(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, storeFile))
	return !errors.Is(err, fs.ErrNotExist)
}

// holdsStore is false when in doubt, since a database's users need no directory.
func holdsStore(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, storeFile))
	return dir != "" && err == nil
}
