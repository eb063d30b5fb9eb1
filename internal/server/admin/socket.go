package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

const (
	socketFile    = "admin.sock"
	maxSocketPath = 103 // on macOS and the BSDs; Linux allows 107
)

// withSocketPath calls use with a path to a socket in dir that fits in a socket
// address. A long one goes through a link in a private temporary directory.
func withSocketPath(dir, socket string, use func(path string) error) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if path := filepath.Join(dir, socket); len(path) <= maxSocketPath {
		return use(path)
	}
	parent := os.TempDir()
	if len(parent) > maxSocketPath-len("/spresso4294967295/d/"+socket) {
		parent = "/tmp"
	}
	short, err := os.MkdirTemp(parent, "spresso")
	if err != nil {
		return err
	}
	defer os.RemoveAll(short) //nolint:errcheck // It holds only the link.
	if err := os.Symlink(dir, filepath.Join(short, "d")); err != nil {
		return err
	}
	return use(filepath.Join(short, "d", socket))
}

// listen replaces any socket that is there. The store's lock shows that to be stale, unless the data is in a database.
func listen(dir, socket string) (listener *net.UnixListener, err error) {
	if err := removeSocket(dir, socket); err != nil {
		return nil, err
	}
	err = withSocketPath(dir, socket, func(path string) error {
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path}); err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false) // The path may be gone by then.
		if err := os.Chmod(path, 0o600); err != nil {
			return errors.Join(err, listener.Close())
		}
		return nil
	})
	return listener, err
}

func removeSocket(dir, socket string) error {
	if err := os.Remove(filepath.Join(dir, socket)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// A connection is a client's end, after the greeting.
type connection struct {
	net.Conn
	replies *json.Decoder
	role    string
}

func dialSocket(ctx context.Context, dir, socket string) (conn net.Conn, err error) {
	err = withSocketPath(dir, socket, func(path string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

func dial(ctx context.Context, dir string) (*connection, error) {
	conn, err := dialSocket(ctx, dir, socketFile)
	if err != nil {
		return nil, err
	}
	return awaitGreeting(ctx, conn)
}

// awaitGreeting tells a working server from a frozen one, whose socket still connects.
func awaitGreeting(ctx context.Context, conn net.Conn) (*connection, error) {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	replies := json.NewDecoder(conn)
	var hello greeting
	err := replies.Decode(&hello)
	if !stop() {
		return nil, ctx.Err()
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &connection{conn, replies, hello.Role}, nil
}
