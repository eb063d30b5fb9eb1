package rp_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/rp/rptest"
	"github.com/fwdnet/spresso/store"
)

const week = 7 * 24 * time.Hour

func signedIn(site *rptest.Site, user rp.User) *http.Request {
	return site.SignIn(httptest.NewRequest(http.MethodGet, "/", nil), user)
}

// logOf returns each entry as "address method app refusal".
func logOf(t *testing.T, db store.Store, who string) (lines []string) {
	t.Helper()
	testkit.NoError(t, rp.WalkLog(t.Context(), db, who, time.Time{}, func(part []rp.LogEntry) error {
		for _, e := range part {
			lines = append(lines, strings.Join(strings.Fields(fmt.Sprintln(e.Email, e.Method, e.App, e.Refusal)), " "))
		}
		return nil
	}))
	return lines
}

func wantLog(t *testing.T, db store.Store, who string, want ...string) {
	t.Helper()
	if got := logOf(t, db, who); !slices.Equal(got, want) {
		t.Errorf("the log of %q has %q, want %q", who, got, want)
	}
}

func TestDenyHoldsForEveryWayAndSpelling(t *testing.T) {
	db := testkit.Store(t)
	site := rptest.New(t, rp.Config{Store: db, KeepLog: week, Deny: []string{"sam@corp.example", "@plain.example"}})
	for _, user := range []rp.User{
		{Email: "sam@corp.example"}, {Email: "Sam+x@corp.example"}, {Email: "sam@corp.example", Method: rp.MethodEmail}, {Email: "jo@plain.example", Method: rp.MethodStandIn},
	} {
		if _, err := site.Cookies(user); err == nil || !strings.Contains(err.Error(), "403") {
			t.Errorf("%+v: %v", user, err)
		}
	}
	signedIn(site, rp.User{Email: "samira@corp.example"})
	if all := testkit.Must(rp.ListSessions(t.Context(), db, "")); len(all) != 1 {
		t.Errorf("the sessions are %+v", all)
	}
	wantLog(t, db, "sam@corp.example", "sam@corp.example spresso deny", "sam+x@corp.example spresso deny", "sam@corp.example email deny")
	wantLog(t, db, "@plain.example", "jo@plain.example stand-in deny")
}

func TestNewSettingsReachLiveSessions(t *testing.T) {
	db := testkit.Store(t)
	before := rptest.New(t, rp.Config{Store: db})
	request := signedIn(before, rp.User{Email: "mira@corp.example", Groups: []string{"ADMINS", "staff"}})
	id := testkit.Must(before.User(request)).SessionID
	testkit.NoError(t, before.RetainSession(t.Context(), id, time.Now().Add(4*week)))

	grouped := rptest.New(t, rp.Config{Store: db, Groups: map[string][]string{"admins": {"jo@corp.example"}, "all": {"@corp.example"}}})
	if user := testkit.Must(grouped.User(request)); fmt.Sprint(user.Groups, user.SiteGroups) != "[staff] [all]" {
		t.Errorf("the user is %+v", user)
	}

	denying := rptest.New(t, rp.Config{Store: db, Deny: []string{"mira@corp.example"}})
	_, byCookie := denying.User(request)
	_, byID := denying.Session(t.Context(), id)
	_, retained := denying.RetainedSession(t.Context(), id)
	for i, err := range []error{byCookie, byID, retained} {
		if !errors.Is(err, store.ErrNotFound) {
			t.Errorf("way %d finds a denied user: %v", i, err)
		}
	}
}

func TestOnLogin(t *testing.T) {
	db := testkit.Store(t)
	var seen []rp.User
	site := rptest.New(t, rp.Config{
		Store: db, KeepLog: week, Deny: []string{"sam@corp.example"}, Groups: map[string][]string{"all": {"@corp.example"}},
		OnLogin: func(w http.ResponseWriter, _ *http.Request, user rp.User) error {
			seen = append(seen, user)
			switch user.Email {
			case "unknown@corp.example":
				return fmt.Errorf("no such customer: %w", rp.ErrDenied)
			case "odd@corp.example":
				panic("a nil row")
			case "unlucky@corp.example":
				return errors.New("the secret database is down")
			}
			http.SetCookie(w, &http.Cookie{Name: "own", Value: user.SessionID})
			return nil
		},
	})
	for _, method := range []rp.Method{rp.MethodSpresso, rp.MethodEmail} {
		own := testkit.Must(signedIn(site, rp.User{Email: "mira@corp.example", Method: method}).Cookie("own"))
		if user := testkit.Must(site.Session(t.Context(), own.Value)); user.Method != method || !slices.Equal(seen[len(seen)-1].SiteGroups, []string{"all"}) {
			t.Errorf("the hook saw %+v, and its session is %+v", seen, user)
		}
	}
	for email, want := range map[string]string{"sam@corp.example": "403", "unknown@corp.example": "403", "unlucky@corp.example": "answered 50"} {
		_, err := site.Cookies(rp.User{Email: email})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", email, err)
		}
		if left := testkit.Must(rp.ListSessions(t.Context(), db, email)); len(left) > 0 {
			t.Errorf("%s has a session", email)
		}
	}
	if len(seen) != 4 {
		t.Errorf("the hook, which a denied user must not reach, saw %+v", seen)
	}
	func() {
		defer func() { _ = recover() }()
		_, _ = site.Cookies(rp.User{Email: "odd@corp.example"})
	}()
	if left := testkit.Must(rp.ListSessions(t.Context(), db, "odd@corp.example")); len(seen) != 5 || len(left) > 0 {
		t.Errorf("a panic leaves %+v", left)
	}
	wantLog(t, db, "unknown@corp.example", "unknown@corp.example spresso", "unknown@corp.example spresso on_login")
}

func TestTheLogNotesAnAppsAnswerOnceADay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := testkit.Store(t)
		site := rptest.New(t, rp.Config{Store: db, KeepLog: week})
		user := testkit.Must(site.User(signedIn(site, rp.User{Email: "mira@corp.example"})))
		for _, answer := range []string{"wiki ", "wiki ", "git ", "wiki no_rule", "wiki no_rule", "wiki ", "a day passes", "wiki "} {
			time.Sleep(time.Second)
			if answer == "a day passes" {
				time.Sleep(24 * time.Hour)
				continue
			}
			app, refusal, _ := strings.Cut(answer, " ")
			site.LogAccess(t.Context(), user, app, refusal)
		}
		const mira = "mira@corp.example spresso"
		wantLog(t, db, "", mira, mira+" wiki", mira+" git", mira+" wiki no_rule", mira+" wiki", mira+" wiki")
	})
}

func TestTheLogIsKeptForAsLongAsItIsSetTo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := testkit.Store(t)
		restart := func(keep time.Duration, wantEntries int) *rptest.Site {
			t.Helper()
			site := rptest.New(t, rp.Config{Store: db, KeepLog: keep})
			synctest.Wait()
			if got := logOf(t, db, ""); len(got) != wantEntries {
				t.Errorf("kept for %s, the log has %q", keep, got)
			}
			return site
		}
		mira := rp.User{Email: "mira@corp.example"}
		signedIn(restart(0, 0), mira)
		signedIn(restart(time.Hour, 0), mira)
		site := restart(5*time.Hour, 1)
		time.Sleep(2 * time.Hour)
		signedIn(site, mira)
		restart(0, 2)
		restart(time.Hour, 1)
		time.Sleep(2 * time.Hour)
		restart(0, 0)
	})
}

func TestErase(t *testing.T) {
	db := testkit.Store(t)
	for _, origin := range []string{"https://a.example", "https://b.example"} {
		site := rptest.New(t, rp.Config{Origin: origin, Store: db, KeepLog: time.Hour})
		for _, user := range []rp.User{
			{Email: "mira@corp.example", Name: "Mira Moß"}, {Email: "mira@corp.example", Method: rp.MethodEmail},
			{Email: "mira+shop@corp.example"}, {Email: "jo@corp.example", Method: rp.MethodEmail},
		} {
			user = testkit.Must(site.User(signedIn(site, user)))
			site.LogAccess(t.Context(), user, "wiki", "")
			testkit.NoError(t, site.RetainSession(t.Context(), user.SessionID, time.Now().Add(4*week)))
		}
	}
	putRaw(t, db, "rp/session-seat/a.example/a hash of mira@corp.example", "{}")
	erased := testkit.Must(rp.Erase(t.Context(), db, " Mira@Corp.example"))
	if erased.Sessions != 4 || erased.LogEntries != 8 || erased.MailCodes != 2 || !slices.Equal(erased.Spellings, []string{"mira+shop@corp.example"}) {
		t.Errorf("erased %+v", erased)
	}
	testkit.NoError(t, db.View(t.Context(), func(tx store.Tx) error {
		return table.WithExpired(tx, func() error {
			return tx.Scan("", func(r store.Record) error {
				if text := append([]byte(r.Key), r.Value...); bytes.Contains(text, []byte("mira@corp")) || bytes.Contains(text, []byte("Moß")) {
					t.Errorf("the store has %s", text)
				}
				return nil
			})
		})
	}))
	if left := testkit.Must(rp.ListSessions(t.Context(), db, "")); len(left) != 4 || len(logOf(t, db, "")) != 8 {
		t.Errorf("the others have %+v and %q", left, logOf(t, db, ""))
	}
}

func putRaw(t *testing.T, db store.Store, key, value string) {
	t.Helper()
	testkit.NoError(t, db.Update(t.Context(), func(tx store.Tx) error { return tx.Put(store.Record{Key: key, Value: []byte(value)}) }))
}

func TestADamagedLogEntryHidesNoOther(t *testing.T) {
	db := testkit.Store(t)
	site := rptest.New(t, rp.Config{Store: db, KeepLog: week})
	signedIn(site, rp.User{Email: "mira@corp.example"})
	signedIn(site, rp.User{Email: "mira+x@corp.example"})
	putRaw(t, db, "rp/log/a.example/1", `{"email":"jo@corp.example","me`)
	putRaw(t, db, "rp/log/a.example/2", `{"email":"mira@corp.example","me`)

	seen := 0
	err := rp.WalkLog(t.Context(), db, "", time.Time{}, func(part []rp.LogEntry) error {
		seen += len(part)
		return nil
	})
	if seen != 2 || err == nil || !strings.Contains(err.Error(), "damaged entries") {
		t.Errorf("the log gave %d entries, and %v", seen, err)
	}

	erased, err := rp.Erase(t.Context(), db, "mira@corp.example")
	if err != nil || erased.LogEntries != 2 || !slices.Equal(erased.Spellings, []string{"mira+x@corp.example"}) {
		t.Errorf("erased %+v: %v", erased, err)
	}
}

func TestADamagedSessionKeepsNoOtherFromEnding(t *testing.T) {
	db := testkit.Store(t)
	signedIn(rptest.New(t, rp.Config{Store: db}), rp.User{Email: "mira@corp.example"})
	putRaw(t, db, "rp/session/a.example/1", `{"em`)
	if ended, err := rp.EndSessions(t.Context(), db, "@corp.example"); ended != 1 || err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("ended %d: %v", ended, err)
	}
}
