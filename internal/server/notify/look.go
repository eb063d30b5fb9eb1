package notify

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

const (
	// lease is how long a condition stays open for a replica, or an earlier process, that saw it.
	lease = 5 * time.Minute
	// A condition that returns isn't told again before a pause, which doubles each time.
	firstPause, lastPause = time.Hour, 24 * time.Hour
)

// An open condition was told, and its end was not.
type open struct {
	Stage string    `json:"stage,omitempty"`
	Seen  time.Time `json:"seen"`
}

// A damper keeps a key from being told again too soon.
type damper struct {
	Until time.Time     `json:"until"`
	Pause time.Duration `json:"pause,omitempty"`
}

// next doubles the pause, unless all has been quiet for long.
func (d damper) next(now time.Time) damper {
	pause := min(max(2*d.Pause, firstPause), lastPause)
	if now.Sub(d.Until) > lastPause {
		pause = firstPause
	}
	return damper{now.Add(pause), pause}
}

const (
	opens       table.Of[open]     = "notify/open/"
	dampers     table.Of[damper]   = "notify/damper/"
	watchedSets table.Of[[]string] = "notify/roll/"
)

// look turns what is new into letters. Each decision is stored with its letters,
// so that a crash loses none and two replicas don't both write one.
func (n *Notifier) look(ctx context.Context) error {
	conditions, err := n.conditions(ctx)
	if err == nil {
		err = n.recordConditions(ctx, conditions)
	}
	setsErr := n.recordSets(ctx) // A failing watcher must not hide a change of policy.
	return errors.Join(err, setsErr)
}

func (n *Notifier) conditions(ctx context.Context) (map[string]Condition, error) {
	n.mu.Lock()
	all := maps.Clone(n.raised)
	watchers := n.watchers
	n.mu.Unlock()
	for _, watch := range watchers {
		found, err := watch(ctx)
		if err != nil {
			return nil, err
		}
		for _, c := range found {
			all[c.Key] = c
		}
	}
	return all, nil
}

var errWouldWrite = errors.New("there is something to store")

// dryTx lets a look that finds nothing new, as most do, spare the disk.
type dryTx struct{ store.Tx }

func (dryTx) Put(store.Record) error { return errWouldWrite }
func (dryTx) Delete(string) error    { return errWouldWrite }

func (n *Notifier) record(ctx context.Context, decide func(store.Tx) error) error {
	err := n.config.Store.View(ctx, func(tx store.Tx) error { return decide(dryTx{tx}) })
	if errors.Is(err, errWouldWrite) {
		err = n.config.Store.Update(ctx, decide)
		for _, r := range n.routes {
			r.wake.Ring()
		}
	}
	return err
}

func (n *Notifier) recordConditions(ctx context.Context, all map[string]Condition) error {
	for key, c := range all {
		if c.Holds && n.since[key].IsZero() {
			n.since[key] = time.Now()
		}
	}
	if err := n.record(ctx, func(tx store.Tx) error { return n.decide(tx, all) }); err != nil {
		return err
	}
	maps.DeleteFunc(n.since, func(key string, _ time.Time) bool { return !all[key].Holds })
	return nil
}

// decide tells of the conditions that have ended, and then of those that hold.
func (n *Notifier) decide(tx store.Tx, all map[string]Condition) error {
	told := map[string]open{}
	err := opens.Scan(tx, "", func(key string, row open) error {
		told[key] = row
		return nil
	})
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(told)) {
		c, mentioned := all[key]
		if c.Holds || !n.mayEnd(key, told[key], mentioned) {
			continue
		}
		if err := opens.Delete(tx, key); err != nil {
			return err
		}
		if err := n.post(tx, key, c.Contact, c.Text); err != nil {
			return err
		}
	}
	for _, key := range slices.Sorted(maps.Keys(n.since)) {
		if !all[key].Holds {
			continue
		}
		if err := n.hold(tx, all[key], told[key]); err != nil {
			return err
		}
	}
	return nil
}

// mayEnd reports whether this process saw a condition end, or nobody sees it any more.
// Just after a start, the party may not have mentioned it yet.
func (n *Notifier) mayEnd(key string, told open, mentioned bool) bool {
	if heldHere := !n.since[key].IsZero(); heldHere {
		return true
	}
	leaseOver := time.Since(told.Seen).Abs() > lease
	return leaseOver && (mentioned || time.Since(n.started) > lease)
}

// hold tells of a condition if that is due, and otherwise keeps its lease.
func (n *Notifier) hold(tx store.Tx, c Condition, told open) error {
	now := time.Now()
	isOpen := !told.Seen.IsZero()
	isNews := !isOpen || told.Stage != c.Stage
	if isNews && now.Sub(n.since[c.Key]) >= c.After {
		last, err := dampers.Get(tx, c.damperKey())
		if table.UnlessMissing(err) != nil {
			return err
		}
		if !now.Before(last.Until) || clock.Overlong(last.Until, last.Pause) {
			return n.tell(tx, c, last, now)
		}
	}
	if isOpen && now.Sub(told.Seen).Abs() > lease/2 {
		return opens.Put(tx, c.Key, open{told.Stage, now})
	}
	return nil
}

func (c Condition) damperKey() string { return c.Key + " " + c.Stage }

// tell posts a condition's text, and doubles the pause before it may be told again.
func (n *Notifier) tell(tx store.Tx, c Condition, last damper, now time.Time) error {
	next := last.next(now)
	if err := dampers.PutUntil(tx, c.damperKey(), next, next.Until.Add(lastPause)); err != nil {
		return err
	}
	if err := opens.Put(tx, c.Key, open{c.Stage, now}); err != nil {
		return err
	}
	return n.post(tx, c.Key, c.Contact, c.Text)
}
