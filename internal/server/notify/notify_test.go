package notify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/bolt"
)

// A world is a store, and an inbox that all of its notifiers write to.
type world struct {
	*testing.T
	db store.Store

	mu    sync.Mutex
	down  bool
	inbox []string
}

func inWorld(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { db.Close() })
		test(&world{T: t, db: db})
	})
}

func (w *world) Send(_ context.Context, m Message) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.down {
		return errors.New("down")
	}
	w.inbox = append(w.inbox, m.To+m.Text)
	return nil
}

func (w *world) start(config Config) (n *Notifier, stop func()) {
	config.Store, config.Log = w.db, slog.New(slog.DiscardHandler)
	n = New(config)
	ctx, cancel := context.WithCancel(w.Context())
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	w.Cleanup(stop)
	synctest.Wait()
	return n, stop
}

func (w *world) after(d time.Duration) (got []string) {
	time.Sleep(d)
	synctest.Wait()
	got, w.inbox = w.inbox, nil
	return got
}

func (w *world) expect(d time.Duration, want ...string) {
	w.Helper()
	if got := w.after(d); !slices.Equal(got, want) {
		w.Fatalf("got %q, want %q", got, want)
	}
}

// watch has n look at a condition, which the test may then change.
func watch(n *Notifier, c Condition) *Condition {
	n.Watch(func(context.Context) ([]Condition, error) { return []Condition{c}, nil })
	return &c
}

func TestOnceAcrossRestartsAndReplicas(t *testing.T) {
	inWorld(t, func(w *world) {
		first, stop := w.start(Config{Webhook: w})
		healthy, _ := w.start(Config{Webhook: w})
		watch(healthy, Condition{Key: "list", Text: "over"})
		first.Raise("list", "begun")
		w.expect(2*time.Hour, "begun")
		stop()
		second, stop := w.start(Config{Webhook: w})
		second.Raise("list", "begun")
		w.expect(2 * time.Hour)
		stop()
		w.expect(time.Hour, "over")
	})
}

func TestFlappingIsDampedAndItsOutcomeTold(t *testing.T) {
	inWorld(t, func(w *world) {
		n, _ := w.start(Config{Webhook: w})
		node := watch(n, Condition{Key: "node"})
		var got []string
		for range 24 * 6 {
			node.Holds, node.Text = true, "down"
			got = append(got, w.after(5*time.Minute)...)
			node.Holds, node.Text = false, "up"
			got = append(got, w.after(5*time.Minute)...)
		}
		if len(got) != 10 || got[9] != "up" {
			w.Fatalf("a day of flapping sent %q", got)
		}
		node.Holds, node.Text = true, "down"
		w.expect(lastPause, "down")
	})
}

func TestStagesDelaysAndContacts(t *testing.T) {
	inWorld(t, func(w *world) {
		n, _ := w.start(Config{Webhook: w, Mail: w})
		c := watch(n, Condition{Key: "node", Holds: true, Text: " away", After: 10 * time.Minute, Contact: "a@x.test"})
		w.expect(9 * time.Minute)
		w.expect(3*time.Minute, "a@x.test away")
		c.Stage, c.Text = "worse", " gone"
		w.expect(time.Minute, "a@x.test gone")
	})
}

func TestABusyTopicIsSentTogetherAndHidesNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		n, _ := w.start(Config{Webhook: w, Every: 10 * time.Second})
		for i := range 100 {
			n.Raise(fmt.Sprint("application/", i), fmt.Sprint(i))
			time.Sleep(10 * time.Second)
			synctest.Wait()
		}
		n.Raise("fork", "fork")
		w.expect(time.Minute, "0", "1", "2", "3", "4", "fork")
		if got := w.after(2 * pace); len(got) != 1 || !strings.Contains(got[0], "99\n\nThese are the latest 5 of 95") {
			w.Fatalf("the rest came as %q", got)
		}
	})
}

func TestAFailedSendIsRetriedAndBlocksNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		hangs := SinkFunc(func(ctx context.Context, _ Message) error {
			<-ctx.Done()
			return ctx.Err()
		})
		n, stop := w.start(Config{Webhook: w, Mail: hangs, Owner: "a@x.test"})
		n.Raise("a", "first")
		w.expect(time.Minute, "first")
		w.down = true
		n.Raise("b", "second")
		w.expect(5 * time.Hour)
		stop()
		w.down = false
		w.start(Config{Webhook: w})
		w.expect(2*lastRetry, "second")
	})
}

func TestWatchedSets(t *testing.T) {
	inWorld(t, func(w *world) {
		ahead, _ := w.start(Config{Webhook: w})
		behind, _ := w.start(Config{Webhook: w})
		track := func(n *Notifier, key string, members ...string) {
			n.Track(WatchedSet{Key: key, Members: members, Cumulative: key == "ever", Describe: func(joined, left []string) string { return fmt.Sprint(joined, left) }})
		}
		track(ahead, "now", "a", "b")
		track(behind, "now", "a", "b")
		track(ahead, "ever", "a", "b")
		w.expect(time.Minute)
		track(ahead, "now", "b", "c")
		track(ahead, "ever", "b")
		w.expect(time.Hour, "[c] [a]")
		track(behind, "now", "b", "c")
		track(ahead, "ever", "a", "d")
		w.expect(time.Hour, "[d] []")
	})
}

func TestQuote(t *testing.T) {
	for text, want := range map[string]string{
		"Café Müller, Inc.":            `"Café Müller, Inc."`,
		"<!channel> @room":             `"＜!channel＞ ＠room"`,
		"[a](https://x.test) *b*":      `"［a］(https[:]//x[.]test) ＊b＊"`,
		"a\"\r\nBcc: b\u202e":          `"a＂  Bcc: b "`,
		strings.Repeat("é", 1_000_000): `"` + strings.Repeat("é", maxQuote) + `…"`,
	} {
		if got := Quote(text); got != want {
			t.Errorf("got %.300s, want %s", got, want)
		}
	}
}

func TestAnOutageOfTheStoreIsToldFromMemory(t *testing.T) {
	inWorld(t, func(w *world) {
		n, _ := w.start(Config{Webhook: w, Mail: w})
		w.db.Close()
		told := func(cause error, d time.Duration, want ...string) {
			t.Helper()
			n.StoreFails(cause)
			got := w.after(d)
			if !slices.EqualFunc(got, want, strings.Contains) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		full := errors.New("no space left")
		told(full, 4*time.Second)
		told(nil, time.Hour)

		w.down = true
		told(full, 5*time.Minute)
		w.down = false
		told(full, 10*time.Minute, "no space left")
		told(nil, time.Minute, "again")

		told(full, 30*time.Minute) // It has come back too soon.
		told(full, 48*time.Hour, "no space left")
	})
}
