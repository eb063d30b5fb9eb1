// Package throttle limits costly attempts. It counts in the store, so a limit
// outlasts a restart and holds across replicas.
package throttle

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/random"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/store"
)

// A Limit allows Count attempts at once, and gives them back evenly over Per.
type Limit struct {
	Name    string // part of the stored key, such as "idp/guess-by-client"
	Count   int
	Per     time.Duration
	Message string // the sentence that opens a refusal; from lang.Mark if a user may read it
	Code    string // a refusal's, for programs; "throttled" by default
}

// A Bucket is a Limit as it applies to one client or account.
type Bucket struct {
	Limit
	key string
}

// For returns the bucket of subject. The store doesn't hold subject as text.
func (l Limit) For(subject string) Bucket { return Bucket{l, l.Name + keyPart(subject)} }

// Within returns one of several buckets that a subject has under one limit.
func (b Bucket) Within(kind string) Bucket { return Bucket{b.Limit, b.key + keyPart(kind)} }

func keyPart(subject string) string {
	digest := sha256.Sum256([]byte(subject))
	return "/" + hex.EncodeToString(digest[:16])
}

// Prefix is that of every key of this package.
const Prefix = "throttle"

// IsFor returns a test of whether a record under Prefix counts one of the subjects.
func IsFor(subjects []string) func(store.Record) bool {
	var parts []string
	for _, subject := range subjects {
		parts = append(parts, keyPart(subject))
	}
	return func(record store.Record) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(record.Key, part) })
	}
}

// A bucket's whole state is the time at which it will be full again. Its row
// expires then, so one that lasts longer than Per was written by a fast clock.
const fullAt = table.Of[time.Time]("throttle/")

// Take spends one attempt from every bucket. If any is empty it spends none,
// and its error wraps a *web.Problem that says how long to wait.
func Take(ctx context.Context, db store.Store, buckets ...Bucket) error {
	return db.Update(ctx, func(tx store.Tx) error { return spend(tx, 1, buckets) })
}

// Refund gives back an attempt that turned out not to count.
func Refund(ctx context.Context, db store.Store, buckets ...Bucket) error {
	return db.Update(ctx, func(tx store.Tx) error { return spend(tx, -1, buckets) })
}

// Refill gives back every attempt.
func (b Bucket) Refill(tx store.Tx) error { return fullAt.Delete(tx, b.key) }

// Coarseness is how many attempts a coarse count takes for one.
const Coarseness = 1000

// TakeCoarsely is Take for a bucket that an observer may share with the user. It spends
// Coarseness attempts at one call in as many, at random, and nothing at the others.
// So the bucket all but never shows a single attempt.
func TakeCoarsely(ctx context.Context, db store.Store, bucket Bucket) error {
	bucket.Count /= Coarseness
	if random.OneIn(Coarseness) {
		return Take(ctx, db, bucket)
	}
	return db.View(ctx, func(tx store.Tx) error {
		_, err := bucket.fullAfter(tx, 1)
		return err
	})
}

func spend(tx store.Tx, attempts time.Duration, buckets []Bucket) error {
	for _, bucket := range buckets {
		full, err := bucket.fullAfter(tx, attempts)
		if err != nil {
			return err
		}
		if err := bucket.write(tx, full); err != nil {
			return err
		}
	}
	return nil
}

// fullAfter returns when the bucket would be full again after some attempts, or refuses them.
func (b Bucket) fullAfter(tx store.Tx, attempts time.Duration) (time.Time, error) {
	full, err := b.read(tx)
	if err != nil {
		return full, err
	}
	full = full.Add(attempts * b.step())
	if attempts < 0 {
		return full, nil
	}
	return full, b.check(full)
}

// step is how long one attempt takes to come back.
func (b Bucket) step() time.Duration { return b.Per / time.Duration(b.Count) }

// read returns when the bucket will be full again.
func (b Bucket) read(tx store.Tx) (time.Time, error) {
	full, err := fullAt.GetWithin(tx, b.key, b.Per)
	if now := time.Now(); full.Before(now) {
		full = now
	}
	return full, table.UnlessMissing(err)
}

func (b Bucket) write(tx store.Tx, full time.Time) error {
	if !full.After(time.Now()) {
		return b.Refill(tx)
	}
	return fullAt.PutUntil(tx, b.key, full, full)
}

// check refuses what would leave the bucket less than empty.
func (b Bucket) check(full time.Time) error {
	wait := time.Until(full) - b.Per
	if wait <= 0 {
		return nil
	}
	advice := lang.Count(int(math.Ceil(wait.Minutes())), "Try again in a minute.", "Try again in {count} minutes.")
	problem := web.Refuse(http.StatusTooManyRequests, cmp.Or(b.Code, "throttled"), "{reason} {advice}", lang.Say(b.Message), advice)
	problem.RetryAfter = wait
	return refusal{problem, b.Name}
}

// A refusal is a Problem that remembers which limit caused it.
type refusal struct {
	problem *web.Problem
	limit   string
}

func (r refusal) Error() string { return r.problem.Error() }
func (r refusal) Unwrap() error { return r.problem }

// Caused reports whether err is a refusal by this limit.
func (l Limit) Caused(err error) bool {
	refused, ok := errors.AsType[refusal](err)
	return ok && refused.limit == l.Name
}
