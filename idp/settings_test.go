package idp

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/accountpage"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/store"
)

// post takes its fields as name, value, name, value…
func post(user *logintest.Browser, path string, fields ...string) logintest.Answer {
	form := url.Values{}
	for field := range slices.Chunk(fields, 2) {
		form.Set(field[0], field[1])
	}
	return user.Post(corp+path, form)
}

func (w world) accounts() *Accounts { return NewAccounts(w.store) }

func (w world) succeed(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// confirmedAs returns a browser that has just signed in on the account page.
func (w world) confirmedAs(email string) *logintest.Browser {
	w.t.Helper()
	user := w.browser()
	post(user, confirmPath, "email", email, "password", password).Want(http.StatusOK)
	return user
}

func wantSignedOut(user *logintest.Browser, email string) {
	sign(user, email, "").WantRefusal(http.StatusUnauthorized, "credentials_needed")
}

func wantOneWinner(t *testing.T, try func() logintest.Answer) {
	t.Helper()
	var winners atomic.Int32
	var tries sync.WaitGroup
	for range 4 {
		tries.Go(func() {
			if try().Status == http.StatusOK {
				winners.Add(1)
			}
		})
	}
	if tries.Wait(); winners.Load() != 1 {
		t.Errorf("%d of 4 parallel tries succeeded, want 1", winners.Load())
	}
}

func TestSettingsNeedFreshCredentials(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldInMemory(t, Config{})
		fromDialog, stale := w.browser(), w.confirmedAs(mira)
		time.Sleep(5 * time.Minute)
		sign(fromDialog, mira, password).Want(http.StatusOK)
		post(stale, confirmPath, "email", mira).WantRefusal(http.StatusUnauthorized, "credentials_needed")
		for _, route := range []string{
			"/password", "/password/remove", "/passkey/offer", "/passkey", "/passkey/remove", "/totp/offer", "/totp", "/totp/recovery", "/totp/remove",
		} {
			post(w.browser(), accountPath+route).WantRefusal(http.StatusUnauthorized, "credentials_needed")
			post(fromDialog, accountPath+route).WantRefusal(http.StatusUnauthorized, "confirmation_needed")
			post(stale, accountPath+route).WantRefusal(http.StatusUnauthorized, "confirmation_needed")
		}
	})
}

func TestAnotherAccountsPageChangesNothing(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	post(w.confirmedAs(mira), accountPath+"/password", "account", "other@corp.test", "new_password", "a newer password").
		WantRefusal(http.StatusConflict, "other_account")
	w.confirmedAs(mira)
}

func TestANewPasswordEndsOtherSessions(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	user, other := w.confirmedAs(mira), w.confirmedAs(mira)
	post(user, accountPath+"/password", "new_password", "short").WantRefusal(http.StatusBadRequest, "bad_password")
	post(user, accountPath+"/password", "new_password", "a newer password").Want(http.StatusOK)
	sign(user, mira, "").Want(http.StatusOK)
	wantSignedOut(other, mira)
	sign(other, mira, password).WantRefusal(http.StatusUnauthorized, "wrong_credentials")
}

func TestTheLastWayInStays(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	user := w.confirmedAs(mira)
	post(user, accountPath+"/password/remove").WantRefusal(http.StatusConflict, "last_credential")
	key := w.addPasskeyFor(user)
	post(user, accountPath+"/password/remove").Want(http.StatusOK)
	sign(w.browser(), mira, password).WantRefusal(http.StatusUnauthorized, "wrong_credentials")
	post(user, accountPath+"/passkey/remove", "id", account.Passkey{ID: key.ID}.Handle()).WantRefusal(http.StatusConflict, "last_credential")
	w.signWith(key, mira).Want(http.StatusOK)

	w = newWorldInMemory(t, Config{Store: w.store, RequireSecondFactor: true})
	user = w.confirmedAs(jo)
	w.addTOTPFor(user)
	post(user, accountPath+"/totp/remove").WantRefusal(http.StatusConflict, "last_credential")
	key = w.addPasskeyFor(user)
	post(user, accountPath+"/totp/remove").Want(http.StatusOK)
	post(user, accountPath+"/passkey/remove", "id", account.Passkey{ID: key.ID}.Handle()).WantRefusal(http.StatusConflict, "last_credential")
}

func TestAPasswordAloneOnlySetsUpTheFirstRequiredFactor(t *testing.T) {
	w := newWorldInMemory(t, Config{RequireSecondFactor: true})
	user, thief := w.confirmedAs(mira), w.browser()
	cookie := post(thief, confirmPath, "email", mira, "password", password).Cookie()
	sign(thief, mira, "").WantRefusal(http.StatusForbidden, "second_factor_needed")
	sign(w.browser(), mira, password).Want(http.StatusForbidden)
	underWay := httptest.NewRequestWithContext(t.Context(), http.MethodPost, corp, nil)
	underWay.AddCookie(cookie)
	admitted := testkit.Must(w.auth().Sessions.Current(underWay))

	key := w.addPasskeyFor(user)
	sign(user, mira, "").Want(http.StatusOK)
	w.signWith(key, mira).Want(http.StatusOK)
	wantSignedOut(thief, mira)
	post(thief, accountPath+"/totp/offer").WantRefusal(http.StatusUnauthorized, "credentials_needed")
	post(thief, confirmPath, "email", mira, "password", password).WantRefusal(http.StatusUnauthorized, "passkey_needed")
	page := accountpage.Site{Auth: w.auth(), Store: w.store}
	if err := page.Change(underWay, admitted, "passkey_added", func(store.Tx, *account.Account) error { return nil }); !errors.Is(err, authn.ErrNeedCredentials) {
		t.Errorf("a change that was under way gives %v", err)
	}
}

func TestDisablingAndRemoving(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	wantAllStopped := func(user *logintest.Browser, key *logintest.Passkey, link string) {
		t.Helper()
		wantSignedOut(user, mira)
		wantDeadLink(w.browser(), link)
		if key != nil {
			w.signWith(key, mira).WantRefusal(http.StatusUnauthorized, "wrong_passkey")
		}
	}
	user := w.confirmedAs(mira)
	key, link := w.addPasskeyFor(user), w.resetLink(mira)
	w.succeed(w.accounts().Disable(t.Context(), "Mira@corp.test"))
	wantAllStopped(user, key, link)
	sign(user, mira, password).WantRefusal(http.StatusUnauthorized, "wrong_credentials")
	w.succeed(w.accounts().Enable(t.Context(), mira))
	wantAllStopped(user, nil, link)
	w.signWith(key, mira).Want(http.StatusOK)

	user, link = w.confirmedAs(mira), w.resetLink(mira)
	w.addTOTPFor(user)
	w.succeed(w.accounts().SetGroups(t.Context(), mira, []string{"admins"}))
	w.succeed(w.accounts().Remove(t.Context(), mira))
	w.succeed(w.accounts().Add(t.Context(), User{Email: mira}, "the next holder's"))
	wantAllStopped(user, key, link)
	if got := sign(w.browser(), mira, "the next holder's", "claims", "groups").Want(http.StatusOK).Field("attributes"); got != `{"groups":[]}` {
		t.Errorf("the next holder inherits %s", got)
	}
}

func TestADamagedAccountCanBeRemoved(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	w.succeed(w.store.Update(t.Context(), func(tx store.Tx) error {
		return tx.Put(store.Record{Key: string(account.Rows) + mira, Value: []byte("{")})
	}))
	w.succeed(w.accounts().Remove(t.Context(), mira))
	w.succeed(w.accounts().Add(t.Context(), User{Email: mira}, password))
}
