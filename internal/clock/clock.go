// Package clock paces background loops.
package clock

import (
	"context"
	"time"
)

// Sleep waits for d, and reports false once ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
