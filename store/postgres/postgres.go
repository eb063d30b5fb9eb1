// Package postgres keeps a store in a PostgreSQL database, which several
// processes can share.
//
//	db, err := postgres.Open(ctx, "postgres://spresso@db.example/spresso?sslmode=verify-full")
//
// The store is the schema "spresso", with three tables. An expiry is a count of
// milliseconds since 1970, and null means never.
//
//	meta     format               one row, with store.Format
//	records  key, value, expires
//	turn                          no rows; writers lock it
package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fwdnet/spresso/store"
)

// timeout bounds each wait for the database. A whole transaction may take longer.
const timeout = 5 * time.Second

// LOCK comes before a transaction's snapshot, so a writer that waited sees what
// it waited for. It has a table of its own, where it doesn't hold up vacuuming.
// The idle limit keeps a frozen process from stopping all the others.
const (
	lockTurn     = `SET LOCAL idle_in_transaction_session_timeout = '10s'; LOCK spresso.turn IN `
	beginView    = `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY`
	beginShared  = `BEGIN ISOLATION LEVEL SERIALIZABLE; ` + lockTurn + `ROW SHARE MODE`
	beginSolo    = `BEGIN ISOLATION LEVEL REPEATABLE READ; ` + lockTurn + `EXCLUSIVE MODE`
	notSerial    = "40001"
	deadlocked   = "40P01"
	lockTimedOut = "55P03"
)

// A Store is a store.Store in a database. It reconnects by itself.
type Store struct {
	pool         *pgxpool.Pool
	stopSweeping context.CancelFunc
	swept        chan struct{}
}

// Open opens or creates the store in the database at a postgres:// URL. Its
// errors don't repeat the URL, which may hold a password.
func Open(ctx context.Context, url string) (*Store, error) { return open(ctx, url, false) }

// OpenExclusive is Open for work such as a restore. It fails with store.ErrLocked while
// another Store is connected to the database, and keeps others out until Close.
func OpenExclusive(ctx context.Context, url string) (*Store, error) { return open(ctx, url, true) }

func open(ctx context.Context, url string, alone bool) (*Store, error) {
	config, err := poolConfig(url, alone)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	if err := pool.Ping(ctx); err != nil { // Connecting has its own timeout.
		pool.Close()
		return nil, fmt.Errorf("opening the database %q: %w", config.ConnConfig.Database, err)
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &Store{pool: pool, stopSweeping: stop, swept: make(chan struct{})}
	go func() {
		defer close(s.swept)
		if !alone {
			s.keepSweeping(ctx)
		}
	}()
	return s, nil
}

// View implements store.Store.
func (s *Store) View(ctx context.Context, fn func(store.Tx) error) error {
	return s.transact(ctx, beginView, func(tx *transaction) error { return fn(tx) })
}

// Update implements store.Store. It runs fn beside other updates and, if
// PostgreSQL finds a conflict, once more while all others wait. That run has
// nothing to conflict with, however many clients want the same key.
func (s *Store) Update(ctx context.Context, fn func(store.Tx) error) error {
	run := func(tx *transaction) error { return fn(tx) }
	err := s.transact(ctx, beginShared, run)
	if hasCode(err, notSerial) || hasCode(err, deadlocked) {
		err = s.transact(ctx, beginSolo, run)
	}
	return err
}

// Close implements store.Store.
func (s *Store) Close() error {
	s.stopSweeping()
	<-s.swept
	s.pool.Close()
	return nil
}

func (s *Store) transact(ctx context.Context, begin string, fn func(*transaction) error) error {
	conn, err := s.begin(ctx, begin)
	if err != nil {
		return fmt.Errorf("reaching the database: %w", err)
	}
	defer release(ctx, conn)
	tx := &transaction{ctx: ctx, conn: conn, readOnly: begin == beginView, now: time.Now().UnixMilli()}
	if err := fn(tx); tx.failure == nil && err != nil {
		return err
	}
	tx.flush()
	return tx.exec("COMMIT")
}

// begin passes over the connections that a restart of the database has left dead.
func (s *Store) begin(ctx context.Context, statement string) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for spare := s.pool.Stat().MaxConns(); ; spare-- {
		conn, err := s.pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		limited, cancel := limit(ctx)
		_, err = conn.Exec(limited, statement)
		cancel()
		if err == nil {
			return conn, nil
		}
		dead := conn.Conn().IsClosed()
		release(ctx, conn)
		if !dead || spare == 0 {
			return nil, err
		}
	}
}

// release rolls back what wasn't committed. If that fails, the pool drops the connection.
func release(ctx context.Context, conn *pgxpool.Conn) {
	defer conn.Release()
	if conn.Conn().PgConn().TxStatus() != 'I' {
		ctx, cancel := limit(ctx)
		defer cancel()
		_, _ = conn.Exec(ctx, "ROLLBACK")
	}
}

// limit is the context of one statement. It outlasts ctx, because a statement
// that is cut short costs the connection, and any visitor can end a request.
func limit(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), timeout)
}

func hasCode(err error, code string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.Code == code
}
