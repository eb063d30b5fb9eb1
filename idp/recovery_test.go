package idp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/testkit"
)

const newerPassword = "a newer passphrase"

// recoveryLink returns the secret that is mailed, or "".
func (w mailWorld) recoveryLink(email string) string {
	w.t.Helper()
	time.Sleep(3 * time.Minute)
	wantText(w.t, post(w.browser(), helpPath, "email", email), http.StatusOK, "Check your mail")
	synctest.Wait()
	if len(w.inbox) == 0 {
		return ""
	}
	return strings.TrimPrefix(regexp.MustCompile(`#\w{26}`).FindString((<-w.inbox).Text), "#")
}

func (w mailWorld) wantDead(link string) {
	w.t.Helper()
	post(w.browser(), linkPath, "link", link, "new_password", newerPassword).WantRefusal(http.StatusBadRequest, "bad_link")
}

func TestAForgottenPasswordIsRecovered(t *testing.T) {
	inMailWorld(t, Config{}, func(t *testing.T, w mailWorld) {
		link := w.recoveryLink(mira)
		time.Sleep(30 * time.Minute)
		w.wantDead(link)
		link = w.recoveryLink(mira)
		w.succeed(errors.Join(w.accounts().Disable(t.Context(), mira), w.accounts().Enable(t.Context(), mira)))
		w.wantDead(link)
		link = w.recoveryLink(mira)
		elsewhere := w.confirmedAs(mira)
		if told := decode[struct{ Forgotten bool }](t, post(w.browser(), linkPath+"/describe", "link", link)); !told.Forgotten {
			t.Error("the page is not told that the link is for a forgotten password")
		}
		post(w.browser(), linkPath, "link", link, "new_password", newerPassword).Want(http.StatusOK)
		wantSignedOut(elsewhere, mira)
		sign(w.browser(), mira, newerPassword).Want(http.StatusOK)
		w.wantDead(link)

		// A stranger's request doesn't end an invitation, and a lost one is replaced.
		path := testkit.Must(w.accounts().Invite(t.Context(), User{Email: "cy@corp.test"}, time.Hour))
		link = w.recoveryLink("cy@corp.test")
		post(w.browser(), linkPath+"/describe", "link", strings.TrimPrefix(path, linkPath+"#")).Want(http.StatusOK)
		post(w.browser(), linkPath, "link", link, "new_password", newerPassword).Want(http.StatusOK)
	})
}

func TestRecoveryNeverGetsPastASecondFactor(t *testing.T) {
	inMailWorld(t, Config{AdminGroup: "admins"}, func(t *testing.T, w mailWorld) {
		link := w.recoveryLink(jo)
		w.addPasskeyFor(w.confirmedAs(jo))
		w.wantDead(link)
		w.succeed(w.accounts().SetGroups(t.Context(), mira, []string{"admins"}))
		if w.recoveryLink(jo) != "" || w.recoveryLink(mira) != "" {
			t.Error("a mailbox alone recovers an account with a passkey, or an admin's")
		}

		if own := (account.Account{PasswordHash: "x"}); !w.auth().Policy.MayRecover(own) || w.auth().Policy.MayRecover(account.Account{PasswordHash: "x", Upstream: &account.Identity{}}) {
			t.Error("an upstream's user should be the one who can't recover a password")
		}

		_, codes := w.addTOTPFor(w.confirmedAs(mira))
		link = w.recoveryLink(mira)
		use := func(code string) []string { return []string{"link", link, "new_password", newerPassword, "code", code} }
		post(w.browser(), linkPath, use("")...).WantRefusal(http.StatusUnauthorized, "code_needed")
		post(w.browser(), linkPath, use("wrong")...).WantRefusal(http.StatusUnauthorized, "wrong_code")
		post(w.browser(), linkPath, use(codes[0])...).Want(http.StatusOK)
		sign(w.browser(), mira, newerPassword).WantRefusal(http.StatusUnauthorized, "code_needed")
		w.wantDead(link)
	})
}

func TestAnOldInvitationDoesNotRemoveASecondFactor(t *testing.T) {
	inMailWorld(t, Config{}, func(t *testing.T, w mailWorld) {
		invitedAndImported := func(email string) string {
			path := testkit.Must(w.accounts().Invite(t.Context(), User{Email: email}, time.Hour))
			wantImport(t, w.store, "email,password_hash\n"+email+","+bcryptOf(password), 0, 1, 0)
			return strings.TrimPrefix(path, linkPath+"#")
		}
		cys, dis := invitedAndImported("cy@corp.test"), invitedAndImported("di@corp.test")
		w.addPasskeyFor(w.confirmedAs("cy@corp.test"))
		w.addTOTPFor(w.confirmedAs("di@corp.test"))
		for _, link := range []string{cys, dis} {
			if answer := post(w.browser(), linkPath, "link", link, "new_password", newerPassword); answer.Field("error") != "bad_link" {
				t.Errorf("the invitation gives %d", answer.Status)
			}
		}
	})
}

func TestRecoveryTellsAStrangerNothing(t *testing.T) {
	inMailWorld(t, Config{SupportContact: "Jo <it@corp.test>"}, func(t *testing.T, w mailWorld) {
		var answers [2]string
		for i, email := range []string{mira, "nobody@corp.test"} {
			post(w.browser(), "/idp/mail", "email", email).Want(http.StatusOK) // Codes count against the same limit.
			for try := range 5 {
				answer := post(w.browser(), helpPath, "email", email)
				if answers[i] += fmt.Sprint(answer.Status, answer.Header, answer.Body); try == 4 {
					answer.WantRefusal(http.StatusTooManyRequests, "throttled")
				}
			}
		}
		if answers[0] != answers[1] {
			t.Error("the answers show which address has an account")
		}
		wantText(t, w.browser().Get(corp+helpPath), http.StatusOK, "ask Jo <it@corp.test>.")
	})
}

func TestOnlyWhoWasMailedCountsAsInvited(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	testkit.Must(w.accounts().Import(t.Context(), []byte("email\na@corp.test\nb@corp.test\nc@corp.test\nd@corp.test"), ImportOptions{}))
	failures := map[string]error{"a@corp.test": mail.ErrRecipient, "c@corp.test": errors.New("the server is down")}
	options := InviteOptions{Origin: corp, Lifetime: time.Hour, All: true, Send: true, Mailer: mailerFunc(func(_ context.Context, m Mail) error { return failures[m.To] })}
	if done, err := w.accounts().InviteMany(t.Context(), []User{{Email: mira}}, options); err == nil || len(done) > 0 {
		t.Errorf("with a user who can sign in: %v, %v", done, err)
	}
	done, err := w.accounts().InviteMany(t.Context(), nil, options)
	if len(done) != 2 || done[0].Problem == "" || done[1].Link != "" || !errors.Is(err, failures["c@corp.test"]) {
		t.Errorf("got %v, %v", done, err)
	}
	if got := fmt.Sprint(w.states()); !strings.HasPrefix(got, "map[a@corp.test:uninvited b@corp.test:invited c@corp.test:uninvited d@corp.test:uninvited") {
		t.Errorf("the states are %s", got)
	}
}
