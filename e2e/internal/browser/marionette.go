//go:build e2e

package browser

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"time"
)

// A marionette speaks the protocol that is built into Firefox. Each message is
// a length, a colon and JSON: [0, id, command, parameters] one way, and
// [1, id, error, result] the other.
type marionette struct {
	conn   net.Conn
	in     *bufio.Reader
	lastID int
}

func dialMarionette(addr string) (*marionette, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	m := &marionette{conn: conn, in: bufio.NewReader(conn)}
	var greeting object
	if err := m.read(&greeting); err != nil {
		conn.Close()
		return nil, err
	}
	return m, nil
}

func (m *marionette) do(c command, params object, result any) error {
	if params == nil {
		params = object{}
	}
	m.lastID++
	request, err := json.Marshal([]any{0, m.lastID, c.marionette, params})
	if err != nil {
		return err
	}
	if _, err := fmt.Fprintf(m.conn, "%d:%s", len(request), request); err != nil {
		return err
	}

	var (
		kind, id int
		failure  *driverError
		value    json.RawMessage
	)
	for id != m.lastID { // skips late replies to commands that timed out
		failure = nil
		if err := m.read(&[]any{&kind, &id, &failure, &value}); err != nil {
			return fmt.Errorf("%s: %w", c.marionette, err)
		}
	}
	if failure != nil {
		return failure
	}
	// Some results are wrapped as in WebDriver, and some are bare.
	var wrapped struct{ Value json.RawMessage }
	if json.Unmarshal(value, &wrapped) == nil && wrapped.Value != nil {
		value = wrapped.Value
	}
	return decode(value, result)
}

func (m *marionette) read(message any) error {
	if err := m.conn.SetReadDeadline(time.Now().Add(commandTimeout)); err != nil {
		return err
	}
	var length uint32
	if _, err := fmt.Fscanf(m.in, "%d:", &length); err != nil {
		return err
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(m.in, body); err != nil {
		return err
	}
	return json.Unmarshal(body, message)
}
