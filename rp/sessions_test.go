package rp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/rp/internal/sessions"
	"github.com/fwdnet/spresso/store"
)

// A jar is a browser that signs in without the protocol.
type jar struct {
	login  *Login
	cookie string
}

func (j jar) request() *http.Request {
	r := httptest.NewRequest(http.MethodGet, shop, nil)
	r.Header.Set("Cookie", "__Host-spresso-session="+j.cookie)
	return r
}

func (j jar) after(w *httptest.ResponseRecorder) jar {
	return jar{j.login, testkit.Must(http.ParseSetCookie(w.Header().Get("Set-Cookie"))).Value}
}

func (j jar) try(user sessions.User) (jar, error) {
	w := httptest.NewRecorder()
	user.SignedInAt = time.Now()
	if err := j.login.sessions.Start(w, j.request(), user, func(store.Tx) error { return nil }); err != nil {
		return j, err
	}
	return j.after(w), nil
}

func (j jar) as(email string) jar { return testkit.Must(j.try(sessions.User{Email: email})) }

// asInFormat1 stores a session as the first release did.
func (j jar) asInFormat1(t *testing.T, email string) jar {
	w := httptest.NewRecorder()
	old := session.Sessions[User]{Store: j.login.store, Rows: "rp/session/shop.test/", Cookie: web.NewCookie(shop, "spresso-session"), Lifetime: time.Hour}
	testkit.NoError(t, old.Start(w, j.request(), User{Email: email}, nil))
	return j.after(w)
}

func (j jar) signOut(t *testing.T) {
	testkit.NoError(t, j.login.sessions.End(httptest.NewRecorder(), j.request()))
}

func (j jar) id() string { return testkit.Must(j.login.User(j.request())).SessionID }

func (j jar) signedIn() bool {
	_, err := j.login.User(j.request())
	return err == nil
}

func TestSigningInAgainKeepsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		login := newWorldInMemory(t).start(Config{SessionLifetime: time.Hour})
		empty := jar{login: login}
		for _, browser := range []jar{empty.as(mira), empty.asInFormat1(t, mira)} {
			id := browser.id()
			for _, name := range []string{"Mira", "Mira Moß"} {
				time.Sleep(time.Minute)
				old := browser
				browser = testkit.Must(old.try(sessions.User{Email: mira, Name: name}))
				for _, stale := range []jar{old, {login, id}, {login, id + "."}, {login, "."}, {login, strings.Repeat("a", 2000) + ".a"}} {
					if _, err := login.User(stale.request()); !errors.Is(err, store.ErrNotFound) {
						t.Errorf("the cookie %.60q gives %v", stale.cookie, err)
					}
					if stale.signOut(t); stale.as(mira).id() == id {
						t.Errorf("the cookie %.60q takes the session over", stale.cookie)
					}
				}
				if user := testkit.Must(login.Session(t.Context(), id)); browser.id() != id || user.Name != name || !user.SignedInAt.Equal(time.Now()) {
					t.Errorf("the session is now %+v", user)
				}
			}
			if browser.as("noor@corp.test").id() == id || browser.signedIn() {
				t.Error("the session passes to another address")
			}
		}
	})
}

func TestARetainedSessionOutlivesItsExpiryButNotItsEnding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, login := t.Context(), newWorldInMemory(t).start(Config{SessionLifetime: time.Hour})
		retained := func(email string) (jar, string) {
			browser := jar{login: login}.as(email)
			testkit.NoError(t, login.RetainSession(ctx, browser.id(), time.Now().Add(3*time.Hour)))
			testkit.NoError(t, login.RetainSession(ctx, browser.id(), time.Now().Add(time.Minute)))
			return browser, browser.id()
		}
		browser, kept := retained(mira)
		browser = testkit.Must(browser.try(sessions.User{Email: mira, Name: "Mira"}))
		leaving, signedOut := retained(mira)
		leaving.signOut(t)
		shared, replaced := retained(mira)
		shared.as("noor@corp.test")
		_, leaver := retained("leaver@corp.test")
		unretained := jar{login: login}.as(mira).id()

		time.Sleep(2 * time.Hour)
		if listed := testkit.Must(ListSessions(ctx, login.store, "")); len(listed) != 2 || !listed[0].Expired {
			t.Errorf("the list is %+v", listed)
		}
		testkit.Must(EndSessions(ctx, login.store, "leaver@corp.test"))
		for i, id := range []string{signedOut, replaced, leaver, unretained} {
			_, err := login.RetainedSession(ctx, id)
			if again := login.RetainSession(ctx, id, time.Now().Add(time.Hour)); !errors.Is(err, store.ErrNotFound) || !errors.Is(again, store.ErrNotFound) {
				t.Errorf("session %d: %v, and %v", i, err, again)
			}
		}
		testkit.NoError(t, login.RetainSession(ctx, kept, time.Now().Add(3*time.Hour)))
		time.Sleep(2 * time.Hour)
		if user, err := login.RetainedSession(ctx, kept); err != nil || user.Name != "Mira" || user.SessionID != kept || browser.signedIn() {
			t.Errorf("got %+v, %v", user, err)
		}
	})
}

func TestEndingSessionsByAddressOrDomain(t *testing.T) {
	w := newWorldInMemory(t)
	here, there := jar{login: w.start(Config{})}, jar{login: w.start(Config{Origin: "https://wiki.test:8443"})}
	miras := []jar{here.as(mira), here.as(mira).as(mira), here.asInFormat1(t, mira), there.as(mira)}
	colleagues := []jar{here.as("noor@corp.test"), here.asInFormat1(t, "amira@corp.test")}
	others := []jar{here.as("mira@notcorp.test"), here.as("mira@eu.corp.test")}
	for _, who := range []string{"", " ", "corp.test", "@", "*"} {
		if _, err := EndSessions(t.Context(), w.db, who); err == nil {
			t.Errorf("%q is accepted", who)
		}
	}
	for _, step := range []struct {
		who          string
		ended, going []jar
	}{{"Mira@CORP.test", miras, colleagues}, {"@Corp.test", colleagues, others}} {
		if n := testkit.Must(EndSessions(t.Context(), w.db, step.who)); n != len(step.ended) {
			t.Errorf("%s: %d sessions ended", step.who, n)
		}
		for i, browser := range append(step.ended, step.going...) {
			if browser.signedIn() != (i >= len(step.ended)) {
				t.Errorf("%s: browser %d is signed in: %t", step.who, i, browser.signedIn())
			}
		}
	}
	for _, browser := range others {
		browser.signOut(t)
	}
	testkit.NoError(t, w.db.View(t.Context(), func(tx store.Tx) error {
		return tx.Scan("rp/session", func(record store.Record) error { return fmt.Errorf("%s is left", record.Key) })
	}))
}

// A countedStore counts the records that are scanned in its views.
type countedStore struct {
	store.Store
	scanned int
}

type countedTx struct {
	store.Tx
	scanned *int
}

func (s *countedStore) View(ctx context.Context, fn func(store.Tx) error) error {
	return s.Store.View(ctx, func(tx store.Tx) error { return fn(countedTx{tx, &s.scanned}) })
}

func (tx countedTx) Scan(prefix string, fn func(store.Record) error) error {
	return tx.ScanFrom(prefix, prefix, fn)
}

func (tx countedTx) ScanFrom(prefix, from string, fn func(store.Record) error) error {
	return table.ScanFrom(tx.Tx, prefix, from, func(record store.Record) error {
		*tx.scanned++
		return fn(record)
	})
}

func TestEndingOneUsersSessionsReadsFewOthers(t *testing.T) {
	w := newWorldInMemory(t)
	here, there := jar{login: w.start(Config{})}, jar{login: w.start(Config{Origin: "https://wiki.test"})}
	for i := range 200 {
		here.as(fmt.Sprintf("user%d@corp.test", i))
		there.as(fmt.Sprintf("user%d@corp.test", i))
	}
	// Two are left from an older release, and one of those is renewed.
	miras := []jar{here.as(mira), here.asInFormat1(t, mira), here.asInFormat1(t, mira).as(mira), here.as(mira), there.as(mira)}
	for _, browser := range miras {
		testkit.NoError(t, browser.login.RetainSession(t.Context(), browser.id(), time.Now().Add(time.Hour)))
	}
	db := &countedStore{Store: w.db}
	if n := testkit.Must(EndSessions(t.Context(), db, mira)); n != len(miras) || db.scanned > 25 {
		t.Errorf("%d sessions ended, and %d were read", n, db.scanned)
	}
	if slices.ContainsFunc(miras, jar.signedIn) || len(testkit.Must(ListSessions(t.Context(), w.db, ""))) != 400 {
		t.Error("the wrong ones have ended")
	}
}

func TestNoLoginEndsAnotherBrowsersSession(t *testing.T) {
	empty := jar{login: newWorldInMemory(t).start(Config{})}
	first := empty.as(mira)
	for i := range 101 {
		empty.as(mira)
		empty.as(fmt.Sprintf("mira+%d@corp.test", i))
	}
	if !first.signedIn() {
		t.Error("the first session has ended")
	}
}

// The second release counted sessions by address and domain. Its counts are never read, and expire.
func TestASessionThatAReleaseCountedGoesOn(t *testing.T) {
	w := newWorldInMemory(t)
	browser := jar{login: w.start(Config{})}.as(mira)
	id := browser.id()
	testkit.NoError(t, w.db.Update(t.Context(), func(tx store.Tx) error {
		seat := "rp/session-seat/shop.test/" + token.Hash(mira)[:22] + "/" + id
		testkit.NoError(t, tx.Put(store.Record{Key: seat, Value: []byte(`{"tally":"under/corp.test/3","until":4102444800}`)}))
		return tx.Put(store.Record{Key: "rp/session-tally/shop.test/under/corp.test/3", Value: []byte(`{"4102444800":6250}`)})
	}))
	browser = browser.as(mira)
	if listed := testkit.Must(ListSessions(t.Context(), w.db, "")); len(listed) != 1 || browser.id() != id {
		t.Errorf("the sessions are %+v", listed)
	}
	if browser.signOut(t); browser.signedIn() {
		t.Error("it can't be ended")
	}
}
