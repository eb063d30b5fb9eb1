package idp

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/idp/internal/adminpage"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/store"
)

const formSecret = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

var linkSecrets = regexp.MustCompile(linkPath + `#(\w+)`)

// wantOnce sends a form at once and again later. It must change something, and only the first time.
func (w world) wantOnce(send func() logintest.Answer) logintest.Answer {
	w.t.Helper()
	before := w.eventsOf("")
	var answers [3]logintest.Answer
	var both sync.WaitGroup
	both.Go(func() { answers[0] = send() })
	both.Go(func() { answers[1] = send() })
	both.Wait()
	answers[2] = send()
	for _, answer := range answers {
		isSame := answer.Status == answers[0].Status && answer.Body == answers[0].Body
		if !isSame || answer.Status >= http.StatusBadRequest {
			w.t.Errorf("the answers differ or fail: %d and %d", answers[0].Status, answer.Status)
		}
	}
	if done := w.eventsOf("")[len(before):]; len(done) != 1 {
		w.t.Errorf("the form did %v", done)
	}
	return answers[0]
}

func (w world) wantNotStored(secrets ...string) {
	w.t.Helper()
	w.succeed(w.store.View(w.t.Context(), func(tx store.Tx) error {
		return tx.Scan("", func(record store.Record) error {
			// An answer in JSON's base64 would be in the clear too.
			text := record.Key + string(record.Value) + decodedStrings(record.Value)
			if slices.ContainsFunc(secrets, func(secret string) bool { return strings.Contains(text, secret) }) {
				w.t.Errorf("%s holds a secret", record.Key)
			}
			return nil
		})
	}))
}

func decodedStrings(value []byte) (text string) {
	for _, quoted := range regexp.MustCompile(`"[\w+/=]{16,}"`).FindAll(value, -1) {
		var decoded []byte
		if json.Unmarshal(quoted, &decoded) == nil {
			text += string(decoded) + decodedStrings(decoded)
		}
	}
	return text
}

func TestEveryAdminFormIsCarriedOutOnce(t *testing.T) {
	prepare := map[string]func(world){
		"/user/enable":       func(w world) { w.succeed(w.accounts().Disable(w.t.Context(), jo)) },
		"/user/end-sessions": func(w world) { w.confirmedAs(jo) },
		"/user/cancel-link":  func(w world) { w.resetLink(jo) },
		"/user/unbind":       func(w world) { w.bindToUpstream(jo) },
	}
	for _, route := range adminpage.Routes {
		path := strings.TrimPrefix(route.Path, adminPath)
		if route.Method != http.MethodPost || path == "/import" { // A preview changes nothing.
			continue
		}
		t.Run(path, func(t *testing.T) {
			w := newWorldInMemory(t, Config{AdminGroup: "admins"})
			admin := w.adminAs(mira)
			if step := prepare[path]; step != nil {
				step(w)
			}
			page := userPage(admin, jo)
			switch path {
			case "/invite":
				page = admin.Get(corp + route.Path)
			case "/import/apply":
				page = upload(admin, "email\ncy@corp.test")
			}
			answer := w.wantOnce(func() logintest.Answer {
				return submit(t, admin, page, path, "name", "Jo", "addresses", "cy@corp.test")
			})
			for _, link := range linkSecrets.FindAllStringSubmatch(answer.Body, -1) {
				post(w.browser(), linkPath+"/describe", "link", link[1]).Want(http.StatusOK)
				w.wantNotStored(link[1])
			}
		})
	}
}

func TestEveryFormRouteIsCarriedOutOnce(t *testing.T) {
	wrapper := regexp.MustCompile(`\.(guard|confirmed|signedIn|recoveryForm)\(`)
	needsNone := regexp.MustCompile(`"/idp/logout"|account\.LinkPage`) // These set a cookie, or only read.
	var found int
	for _, folder := range []string{"accountpage", "adminpage", "standin"} {
		for _, file := range testkit.Must(filepath.Glob("internal/" + folder + "/*.go")) {
			for _, line := range regexp.MustCompile(`\.(Post|Upload)\(.*`).FindAll(testkit.Must(os.ReadFile(file)), -1) {
				found++
				if !wrapper.Match(line) && !needsNone.Match(line) {
					t.Errorf("%s has a route that doesn't go through once.Forms: %s", file, line)
				}
			}
		}
	}
	if found < 15 {
		t.Errorf("the search sees only %d routes", found)
	}
}

// The browser drops the first request of a double click, and the second may reach another replica.
func TestADroppedRequestIsFinishedForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dropped, drop := context.WithCancel(t.Context())
		var mails []Mail
		config := Config{AdminGroup: "admins", Mailer: mailerFunc(func(_ context.Context, letter Mail) error {
			drop()
			time.Sleep(time.Second)
			mails = append(mails, letter)
			return nil
		})}
		w := newWorldInMemory(t, config)
		config.Store = w.store
		replica := newWorldInMemory(t, config)
		var first sync.WaitGroup
		w.client = logintest.Direct(http.HandlerFunc(func(answer http.ResponseWriter, r *http.Request) {
			if r.URL.Path == adminPath+"/invite" && r.Method == http.MethodPost {
				body := testkit.Must(io.ReadAll(r.Body))
				click := r.Clone(dropped)
				click.Body, r.Body = io.NopCloser(bytes.NewReader(body)), io.NopCloser(bytes.NewReader(body))
				first.Go(func() { w.ServeHTTP(httptest.NewRecorder(), click) })
				<-dropped.Done()
			}
			replica.ServeHTTP(answer, r)
		}))
		admin := w.adminAs(mira)
		answer := submit(t, admin, admin.Get(corp+adminPath+"/invite"), "/invite", "addresses", "cy@corp.test\ndi@corp.test", "by", "mail")
		first.Wait()
		wantText(t, answer, http.StatusOK, "2 invited by mail")
		if len(mails) != 2 {
			t.Errorf("%d mails were sent", len(mails))
		}
	})
}

func TestAFormThatWasUndoneIsCarriedOutAnew(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	tab := userPage(admin, jo)
	submit(t, admin, tab, "/user/disable").Want(http.StatusSeeOther)
	w.succeed(w.accounts().Enable(t.Context(), jo))
	if page := admin.Get(corp + adminPath + "/user?done=disabled&email=" + jo); strings.Contains(page.Body, "account is disabled") {
		t.Error("the page says what was once true")
	}
	submit(t, admin, tab, "/user/disable").Want(http.StatusSeeOther)
	if state := w.states()[jo]; state != "disabled" {
		t.Errorf("the user is %s", state)
	}
}

func TestAnAnswerIsOnlyForItsAdminAndItsFields(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	invite := func(user *logintest.Browser, email string) string {
		return linkSecrets.FindString(post(user, adminPath+"/invite", "once", formSecret, "addresses", email).Want(http.StatusOK).Body)
	}
	if first := invite(admin, "cy@corp.test"); first == invite(admin, "di@corp.test") || first == invite(w.adminAs(jo), "cy@corp.test") {
		t.Error("another form got the first one's link")
	}
	post(admin, adminPath+"/invite", "once", "1", "addresses", "cy@corp.test").WantRefusal(http.StatusBadRequest, "bad_form")
}

func TestALateFormKeepsWhatWasTyped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldInMemory(t, Config{AdminGroup: "admins"})
		w.succeed(w.accounts().SetGroups(t.Context(), mira, []string{"admins"}))
		admin := w.confirmedAs(mira)
		key := w.addPasskeyFor(admin)
		form, user := admin.Get(corp+adminPath+"/invite"), userPage(admin, jo)
		time.Sleep(15 * time.Minute)
		admin.Header.Set("Accept", "text/html")
		late := submit(t, admin, form, "/invite", "addresses", `"Cy <b>" <cy@corp.test>`).Want(http.StatusUnauthorized)
		post(admin, confirmPath, append([]string{"email", mira}, key.Use(admin)...)...).Want(http.StatusOK)
		wantText(t, submit(t, admin, late, "/invite"), http.StatusOK, "Cy <b>")

		w.succeed(w.accounts().SetName(t.Context(), jo, "Jo"))
		wantText(t, submit(t, admin, user, "/user/edit", "name", "Joanna Long"), http.StatusConflict, "Joanna Long")
	})
}

func TestAccountFormsAreCarriedOutOnce(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	user := w.confirmedAs(mira)
	w.addTOTPFor(user)
	send := func(route string, fields ...string) logintest.Answer {
		return w.wantOnce(func() logintest.Answer { return post(user, accountPath+route, append(fields, "once", formSecret)...) })
	}
	renewed := send("/totp/recovery")
	w.wantNotStored(decode[map[string][]string](t, renewed)["recovery_codes"]...)
	if again := post(user, accountPath+"/totp/recovery", "again", formSecret); again.Body != renewed.Body {
		t.Errorf("after a reload the codes are %s", again.Body)
	}
	post(user, accountPath+"/totp/recovery").Want(http.StatusOK)
	post(user, accountPath+"/totp/recovery", "again", formSecret).WantRefusal(http.StatusGone, "answer_gone")

	send("/totp/remove")
	post(user, accountPath+"/totp/remove").Want(http.StatusOK) // in another tab
	if events := w.eventsOf(mira); events[len(events)-2] == "totp_disabled" {
		t.Errorf("the log has %v", events)
	}
	send("/password", "new_password", "another long phrase")
	send("/sessions/end")
}

func TestARecoveryFormMailsOnce(t *testing.T) {
	inMailWorld(t, Config{}, func(t *testing.T, w mailWorld) {
		user := w.browser()
		secret := regexp.MustCompile(`name="once" value="(\w+)"|$`).FindStringSubmatch(user.Get(corp + helpPath).Body)[1]
		for range 2 {
			wantText(t, post(user, helpPath, "email", mira, "once", secret), http.StatusOK, "Check your mail")
		}
		synctest.Wait()
		if len(w.inbox) != 1 {
			t.Errorf("%d mails were sent", len(w.inbox))
		}
	})
}

func TestAStandInsFormIsSafeTwiceOrLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := standInConfig(0)
		config.Store = testkit.Store(t)
		w := newMailWorld(t, config)
		user := w.confirmedByMail(mira)
		user.Header.Set("Accept", "text/html")
		endOthers := func() logintest.Answer {
			return post(user, accountPath+"/sessions/end", "email", mira, "once", formSecret)
		}
		endOthers().Want(http.StatusSeeOther)
		post(user, "/idp/logout").Want(http.StatusSeeOther)
		wantText(t, endOthers(), http.StatusUnauthorized, `href="/idp/confirm"`)
	})
}

func TestAHalfDoneInvitationIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mails int
		w := newWorldInMemory(t, Config{AdminGroup: "admins", Mailer: mailerFunc(func(context.Context, Mail) error {
			if mails++; mails > 1 {
				return io.ErrUnexpectedEOF
			}
			return nil
		})})
		admin := w.adminAs(mira)
		for range 2 {
			answer := post(admin, adminPath+"/invite", "once", formSecret, "addresses", "cy@corp.test\ndi@corp.test", "by", "mail")
			wantText(t, answer, http.StatusBadRequest, "1 invited")
		}
	})
}
