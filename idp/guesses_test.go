package idp

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/report"
)

func (w world) detailsOf(kind, email string) (details []string) {
	for _, event := range testkit.Must(w.accounts().Events(w.t.Context(), email, time.Time{})) {
		if event.Kind == kind {
			details = append(details, event.Detail)
		}
	}
	return details
}

func TestAnOfficesTypingMistakesLockNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldInMemory(t, Config{})
		for i := range 60 { // One in ten of 50 sign-ins a minute. Right passwords don't count, and take time.
			sign(w.browser(), fmt.Sprint(i, mira), "wrong").WantRefusal(http.StatusUnauthorized, "wrong_credentials")
			time.Sleep(12 * time.Second)
		}
		sign(w.browser(), mira, password).Want(http.StatusOK)
	})
}

// A slowDirectory takes every password, after a second.
type slowDirectory struct{ mockDirectory }

func (*slowDirectory) Authenticate(context.Context, string, string) (User, error) {
	time.Sleep(time.Second)
	return User{}, nil
}

func TestGuessesInFlightAreNotCalledWrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Config{Authenticator: &slowDirectory{}, GuessClientLimit: 2}
		first := newWorldInMemory(t, config)
		config.Store = first.store
		replicas := []world{first, newWorldInMemory(t, config)}
		var users sync.WaitGroup
		for i := range 6 {
			users.Go(func() { sign(replicas[i%2].browser(), fmt.Sprint(i, sam), password).Want(http.StatusOK) })
		}
		users.Wait()
	})
}

func TestAGuessingIPv6NetworkIsStoppedAndReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, told := testkit.Store(t), make(chan string, 10)
		reporter := testkit.Must(report.New(report.Config{Store: db, Notify: func(_ context.Context, m report.Message) error {
			told <- m.Text
			return nil
		}}))
		w := newWorldInMemory(t, Config{Store: db, Report: reporter, TrustedProxies: behindProxy.TrustedProxies, GuessClientLimit: 2})
		testkit.NoError(t, w.accounts().Add(t.Context(), User{Email: mira}, password))
		go reporter.Run(t.Context())
		signFrom := func(ip, email, password string) logintest.Answer {
			user := w.browser()
			user.Header.Set("X-Forwarded-For", ip)
			return sign(user, email, password)
		}
		checked := guessAtOnce(80, func(i int) logintest.Answer {
			return signFrom(fmt.Sprintf("2001:db8:0:%x::1", i), fmt.Sprint(i, mira), "wrong")
		})
		if checked != 8 {
			t.Errorf("%d guesses were checked, want 8", checked)
		}
		signFrom("2001:db8:1::1", mira, password).Want(http.StatusOK)
		if logged := w.detailsOf("sign_in_throttled", ""); len(logged) != 20 || !strings.Contains(logged[0], "IPv6 network") {
			t.Errorf("the log has %q", logged)
		}
		time.Sleep(20 * time.Minute)
		if len(told) != 2 || !strings.Contains(<-told, "are being turned away") {
			t.Error("the operator isn't told of the start and the end")
		}
	})
}

func TestADisabledUsersRightPasswordIsLoggedAsThat(t *testing.T) {
	w := newWorldInMemory(t, Config{GuessLimit: 2})
	testkit.NoError(t, w.accounts().Disable(t.Context(), mira))
	wrong := sign(w.browser(), mira, "wrong")
	if right := sign(w.browser(), mira, password); right.Status != wrong.Status || right.Body != wrong.Body {
		t.Errorf("the right password is answered with %s", right.Body)
	}
	logged := w.detailsOf("sign_in_failed", mira)
	if slices.Sort(logged); !slices.Equal(logged, []string{"password", "password: the account is disabled"}) {
		t.Errorf("the log has %q", logged)
	}
	testkit.NoError(t, w.accounts().Enable(t.Context(), mira))
	sign(w.browser(), mira, password).Want(http.StatusOK)
}

func TestEnablingByImportEndsALockout(t *testing.T) {
	w := newWorldInMemory(t, Config{GuessLimit: 1})
	wantImport(t, w.store, "email,disabled\n"+mira+",yes\n", 0, 1, 0)
	sign(w.browser(), mira, password).WantRefusal(http.StatusUnauthorized, "wrong_credentials")
	wantImport(t, w.store, "email,disabled\n"+mira+",no\n", 0, 1, 0)
	sign(w.browser(), mira, password).Want(http.StatusOK)
}

func TestAResetEndsALockout(t *testing.T) {
	inMailWorld(t, Config{GuessLimit: 1, GuessPeriod: time.Hour}, func(t *testing.T, w mailWorld) {
		lockOut := func() {
			sign(w.browser(), mira, "wrong").WantRefusal(http.StatusUnauthorized, "wrong_credentials")
			sign(w.browser(), mira, "wrong").WantRefusal(http.StatusTooManyRequests, "throttled")
		}
		use := func(link string) {
			post(w.browser(), linkPath, "link", link, "new_password", newerPassword).Want(http.StatusOK)
			sign(w.browser(), mira, newerPassword).Want(http.StatusOK)
		}
		lockOut()
		link := w.resetLink(mira)
		lockOut()
		use(link)

		lockOut()
		link = w.recoveryLink(mira) // Anyone can ask for this one.
		sign(w.browser(), mira, newerPassword).WantRefusal(http.StatusTooManyRequests, "throttled")
		use(link)
	})
}
