package network

import (
	"context"
	"time"

	"github.com/fwdnet/spresso/internal/wire"
)

// A Bell wakes a loop. Ringing never blocks, and many rings may wake it once.
type Bell chan struct{}

// NewBell returns a Bell that has not been rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring wakes the loop, now or when it next waits.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait returns at a ring, or after timeout. It reports false once ctx has ended.
func (b Bell) Wait(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-b:
	case <-time.After(timeout):
	}
	return ctx.Err() == nil
}

// Settle is the pause between two rounds of a loop that others can wake. It
// batches their news, and bounds the work that they can cause.
const Settle = 100 * time.Millisecond

// DefaultListen is where a member at origin gossips unless told otherwise.
func DefaultListen(origin wire.Origin) string {
	if origin.Local() {
		return "127.0.0.1:0"
	}
	return ":7946"
}
