//go:build e2e

package e2e

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/listlog"
	"github.com/fwdnet/spresso/internal/logintest"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/bolt"
)

var kills = flag.Int("kills", 5, "how often TestKilledUnderLoad kills each role")

// A workload makes a server write, and remembers what was acknowledged.
type workload struct {
	victim  *server
	workers int
	burst   int           // a kill comes after up to this many pieces of work,
	spread  time.Duration // and then within this time

	prepare func()       // before each burst; may be nil
	work    func() error // one piece; it fails if a step isn't acknowledged
	inspect func()       // the data of the dead server; may be nil
	verify  func()       // the running server
}

var workloads = map[string]func(*testing.T) workload{
	"rp":       func(t *testing.T) workload { return siteWorkload(t) },
	"idp":      func(t *testing.T) workload { return providerWorkload(t) },
	"registry": func(t *testing.T) workload { return networkWorkload(t, "registry") },
	"fwd":      func(t *testing.T) workload { return networkWorkload(t, "fwd") },
}

func TestKilledUnderLoad(t *testing.T) {
	all := maps.Clone(workloads)
	all["rp on PostgreSQL"] = func(t *testing.T) workload { return siteWorkload(t, "--store", startPostgres(t).url()) }
	all["idp on PostgreSQL"] = func(t *testing.T) workload { return providerWorkload(t, "--store", startPostgres(t).url()) }
	for role, newWorkload := range all {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			load, random := newWorkload(t), rand.New(rand.NewPCG(1, 9))
			var done int64
			for range *kills {
				done += load.killAfter(1+random.Int64N(int64(load.burst)), time.Duration(random.Int64N(int64(load.spread))))
				load.recover(t)
			}
			t.Logf("%d kills, %d pieces of work acknowledged", *kills, done)
		})
	}
}

// killAfter returns how many pieces of work were done.
func (l workload) killAfter(pieces int64, delay time.Duration) int64 {
	if l.prepare != nil {
		l.prepare()
	}
	var done atomic.Int64
	var killed atomic.Bool
	var workers sync.WaitGroup
	defer workers.Wait()
	defer killed.Store(true)
	reached := make(chan struct{})
	for range l.workers {
		workers.Go(func() {
			for !killed.Load() {
				if l.work() == nil && done.Add(1) == pieces {
					close(reached)
				}
			}
		})
	}
	select {
	case <-reached:
	case <-time.After(2 * time.Minute):
		l.victim.t.Fatalf("only %d of %d pieces of work were done: %v", done.Load(), pieces, l.work())
	}
	time.Sleep(delay)
	l.victim.signal(syscall.SIGKILL)
	return done.Load()
}

// recover checks the dead server's data, and starts it again.
func (l workload) recover(t *testing.T) {
	t.Helper()
	if !slices.Contains(l.victim.flags, "--store") {
		wantSoundFile(t, l.victim.storeFile())
	}
	if l.inspect != nil {
		l.inspect()
	}
	l.victim.start()
	l.verify()
}

func wantSoundFile(t *testing.T, path string) {
	t.Helper()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, PreLoadFreelist: true, Timeout: time.Second})
	testkit.NoError(t, err)
	defer db.Close()
	testkit.NoError(t, db.View(func(tx *bbolt.Tx) error {
		for damage := range tx.Check() {
			t.Errorf("the file is damaged: %v", damage)
		}
		return nil
	}))
}

func (s *server) storeFile() string { return filepath.Join(s.data, "spresso.db") }

// outcome runs a command that may fail.
func (s *server) outcome(args ...string) (string, error) {
	output, err := s.admin(args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, output)
	}
	return string(output), err
}

// unfailing turns a broken connection into a 502, which logintest doesn't take for a failed test.
type unfailing struct{ http.RoundTripper }

func (u unfailing) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := u.RoundTripper.RoundTrip(r)
	if err == nil {
		defer response.Body.Close()
		var body []byte
		body, err = io.ReadAll(response.Body)
		response.Body = io.NopCloser(bytes.NewReader(body))
	}
	if err != nil {
		return &http.Response{StatusCode: http.StatusBadGateway, Header: http.Header{}, Body: http.NoBody}, nil
	}
	return response, nil
}

func acknowledged(answer logintest.Answer) error {
	if answer.Status != http.StatusOK {
		return fmt.Errorf("%d %s: %s", answer.Status, answer.Field("error"), answer.Field("message"))
	}
	return nil
}

// A ledger holds a check for each thing that a server has acknowledged.
type ledger struct {
	mu     sync.Mutex
	checks []func()
}

func (l *ledger) add(check func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.checks = append(l.checks, check)
}

func (l *ledger) verify() {
	for _, check := range l.checks {
		check()
	}
}

// siteWorkload finishes logins, and ends every third session.
func siteWorkload(t *testing.T, flags ...string) workload {
	const site = "https://shop.test"
	w := newWorld(t)
	w.provider("corp.test", idp.Config{}, mira)
	victim := w.server("rp", "shop.test", append(flags, "--forwarder", "https://fwd.test")...)
	client := &http.Client{Transport: unfailing{w.Client().Transport}}
	user := logintest.NewBrowser(t, client)
	user.SignIn(site, mira, password).Want(http.StatusOK)

	// Logins are signed beforehand, so that nearly all of the load is writes.
	signed := make(chan func(*logintest.Browser) logintest.Answer, 150)
	prepare := func() {
		for len(signed) < cap(signed) {
			login := user.Start(site, mira)
			eia := login.Seal(user.Sign(login, "").Want(http.StatusOK).Body)
			signed <- func(b *logintest.Browser) logintest.Answer { return b.Finish(login, eia) }
		}
	}
	var promised ledger
	var count atomic.Int64
	work := func() error {
		var finish func(*logintest.Browser) logintest.Answer
		select {
		case finish = <-signed:
		case <-time.After(time.Millisecond):
			return errors.New("no signed login is left")
		}
		b := logintest.NewBrowser(t, client)
		answer, began, status := finish(b), time.Now(), http.StatusOK
		if err := acknowledged(answer); err != nil {
			return err
		}
		promised.add(func() {
			if time.Since(began) < 5*time.Minute { // Later it is refused as expired.
				finish(logintest.NewBrowser(t, client)).WantRefusal(http.StatusBadRequest, "spent_token")
			}
		})
		if count.Add(1)%3 == 0 {
			if err := acknowledged(b.Post(site+"/spresso/logout", nil)); err != nil {
				return err
			}
			status = http.StatusUnauthorized
		}
		promised.add(func() { withCookie(t, client, answer.Cookie()).Get(site + "/spresso/whoami").Want(status) })
		return nil
	}
	return workload{victim: victim, workers: 8, burst: 40, spread: 3 * time.Millisecond, prepare: prepare, work: work, verify: promised.verify}
}

// withCookie returns a browser that sends a cookie, even one that it was told to drop.
func withCookie(t *testing.T, client *http.Client, cookie *http.Cookie) *logintest.Browser {
	b := logintest.NewBrowser(t, client)
	b.Header.Set("Cookie", cookie.Name+"="+cookie.Value)
	return b
}

// providerWorkload invites users, who set a password. Every second one signs out.
func providerWorkload(t *testing.T, flags ...string) workload {
	const provider = "https://corp.test"
	w := newWorld(t)
	victim := w.server("idp", "corp.test", flags...)
	client := &http.Client{Transport: unfailing{w.Client().Transport}}
	var promised ledger
	var count atomic.Int64
	var accounts string
	work := func() error {
		n := count.Add(1)
		email := fmt.Sprintf("user%d@corp.test", n)
		link, err := victim.outcome("user", "invite", email)
		if err != nil {
			return err
		}
		promised.add(func() {
			if !strings.Contains(accounts, email) {
				t.Errorf("%s is lost", email)
			}
		})
		_, secret, _ := strings.Cut(strings.TrimSpace(link), "#")
		b, form := logintest.NewBrowser(t, client), url.Values{"link": {secret}, "new_password": {password}}
		answer, signedIn := b.Post(provider+"/idp/welcome", form), n%2 == 1
		if err := acknowledged(answer); err != nil {
			return err
		}
		promised.add(func() { b.Post(provider+"/idp/welcome", form).WantRefusal(http.StatusBadRequest, "bad_link") })
		if !signedIn {
			if err := acknowledged(b.Post(provider+"/idp/logout", nil)); err != nil {
				return err
			}
		}
		promised.add(func() {
			got := withCookie(t, client, answer.Cookie()).Post(provider+"/idp/session", url.Values{"email": {email}})
			if !strings.Contains(got.Body, fmt.Sprintf(`"signed_in":%t`, signedIn)) {
				t.Errorf("%s was left with signed_in %t, and now gets %s", email, signedIn, got.Body)
			}
		})
		return nil
	}
	verify := func() {
		accounts = run(t, victim.admin("user", "list"))
		promised.verify()
	}
	return workload{victim: victim, workers: 3, burst: 4, spread: 50 * time.Millisecond, work: work, verify: verify}
}

// networkWorkload approves the only node under ever new names. Each approval makes
// a list, which is published only with that node's cosignature.
func networkWorkload(t *testing.T, role string) workload {
	c := newCluster(t, quickAudits, "library")
	node, victim := c.nodes[0], c.registry
	if role == "fwd" {
		victim = node
	}
	var asked, approved int
	var trees []tlog.Tree // that either has published
	var served int64      // the size of the victim's last
	observe := func() {
		for _, member := range c.members() {
			if seen, err := c.list(member.host); err == nil {
				if !slices.Contains(trees, seen.Checkpoint.Tree) {
					trees = append(trees, seen.Checkpoint.Tree)
				}
				if member == victim {
					served = max(served, seen.Checkpoint.Tree.N)
				}
			}
		}
	}
	work := func() error {
		defer observe()
		asked++
		_, err := c.registry.outcome("approve", node.host, "--operator", fmt.Sprintf("Library %06d", asked))
		if err == nil {
			approved = asked
		}
		return err
	}
	// The file is read before a start, after which peers could make up for a loss.
	inspect := func() {
		observe()
		wantLogHolds(t, victim, c.trust.LogKey, trees, served)
	}
	verify := func() {
		operator := c.rows(node.host)[0].Operator
		if operator < fmt.Sprintf("Library %06d", approved) {
			t.Fatalf("approval %d is lost: the operator is %q", approved, operator)
		}
		for _, member := range c.members() {
			testkit.Eventually(t, member.host+" publishes the last approval", func() bool {
				seen, err := c.list(member.host)
				return err == nil && len(seen.List.Forwarders) == 1 && seen.List.Forwarders[0].Operator == operator
			})
			if forks := logintest.NewBrowser(t, c.client).Get("https://" + member.host + "/forks"); forks.Body != "[]\n" {
				t.Fatalf("%s has seen a fork: %s", member.host, forks.Body)
			}
		}
		observe()
	}
	return workload{victim: victim, workers: 1, burst: 3, spread: 250 * time.Millisecond, work: work, inspect: inspect, verify: verify}
}

// wantLogHolds reads the log of a server that is not running.
func wantLogHolds(t *testing.T, s *server, logKey string, trees []tlog.Tree, published int64) {
	t.Helper()
	db, err := bolt.Open(s.storeFile())
	testkit.NoError(t, err)
	defer db.Close()
	log := listlog.New(db, logKey)
	testkit.NoError(t, db.View(t.Context(), func(tx store.Tx) error {
		for _, want := range trees {
			if got, err := log.Tree(tx, want.N); err != nil || got != want {
				t.Errorf("the signed tree of %d lists is lost: %v, %v", want.N, got, err)
			}
		}
		size, err := log.Published(tx)
		if size < published {
			t.Errorf("%d lists were published, and now %d are", published, size)
		}
		return err
	}))
}
