package bolt

import (
	"bytes"
	"context"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
)

const (
	sweepEvery = 10 * time.Second
	sweepBatch = 256 // records in one commit, so that other updates wait little
)

func (s *Store) keepSweeping(ctx context.Context) {
	defer close(s.swept)
	for clock.Sleep(ctx, sweepEvery) {
		for more := true; more; {
			// Expired records are already invisible, so a failure can wait for the next round.
			err := s.writer.update(ctx, func(tx *transaction) (err error) {
				more, err = tx.sweep()
				return err
			})
			more = more && err == nil
		}
	}
}

// sweep deletes one batch of expired records, and reports whether more may be left.
func (t *transaction) sweep() (more bool, err error) {
	var keys [][]byte // Deleting under a cursor would skip some.
	cursor := t.expiry.Cursor()
	for key, _ := cursor.First(); key != nil && !entry(key).live(t.now) && len(keys) < sweepBatch; key, _ = cursor.Next() {
		keys = append(keys, bytes.Clone(key[expirySize:]))
	}
	for _, key := range keys {
		if err := t.set(key, nil); err != nil {
			return false, err
		}
	}
	return len(keys) == sweepBatch, nil
}
