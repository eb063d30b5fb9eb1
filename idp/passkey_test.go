package idp

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-webauthn/webauthn/protocol"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
)

func (w world) addPasskeyFor(user *logintest.Browser) *logintest.Passkey {
	w.t.Helper()
	key := logintest.NewPasskey(w.t, corp)
	post(user, accountPath+"/passkey", key.Create(post(user, accountPath+"/passkey/offer"))...).Want(http.StatusOK)
	return key
}

func (w world) signWith(key *logintest.Passkey, email string) logintest.Answer {
	user := w.browser()
	return sign(user, email, "", key.Use(user)...)
}

func TestAPasskeyWorksOnlyForItsAccount(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	miras, jos := w.addPasskeyFor(w.confirmedAs(mira)), w.addPasskeyFor(w.confirmedAs(jo))
	w.signWith(miras, mira).Want(http.StatusOK)

	for name, change := range map[string]func(*logintest.Passkey){
		"another's":               func(k *logintest.Passkey) { *k = *jos },
		"another's, as its owner": func(k *logintest.Passkey) { k.ID, k.Key = jos.ID, jos.Key },
		"another private key":     func(k *logintest.Passkey) { k.Key = jos.Key },
		"at another origin":       func(k *logintest.Passkey) { k.Origin = "https://www.corp.test" },
		"without a PIN":           func(k *logintest.Passkey) { k.Flags = protocol.FlagUserPresent },
	} {
		key := *miras
		change(&key)
		if answer := w.signWith(&key, mira); answer.Field("error") != "wrong_passkey" {
			t.Errorf("a passkey that is %s gets %s", name, answer.Body)
		}
	}
	if known, unknown := w.signWith(jos, mira), w.signWith(jos, "nobody@corp.test"); known.Body != unknown.Body {
		t.Errorf("an unknown address shows: %s, not %s", unknown.Body, known.Body)
	}

	miras.Count = 5
	w.signWith(miras, mira).Want(http.StatusOK)
	miras.Count = 4 // as from a clone
	w.signWith(miras, mira).WantRefusal(http.StatusUnauthorized, "wrong_passkey")
}

func TestACeremonyWorksOnceAndBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldInMemory(t, Config{})
		user, other, key := w.confirmedAs(mira), w.confirmedAs(jo), logintest.NewPasskey(t, corp)
		made := key.Create(post(user, accountPath+"/passkey/offer"))
		post(other, accountPath+"/passkey", made...).WantRefusal(http.StatusBadRequest, "bad_ceremony")
		post(user, accountPath+"/passkey", made...).Want(http.StatusOK)
		post(user, accountPath+"/passkey", made...).WantRefusal(http.StatusBadRequest, "bad_ceremony")

		unverified := logintest.NewPasskey(t, corp)
		unverified.Flags = protocol.FlagUserPresent
		post(user, accountPath+"/passkey", unverified.Create(post(user, accountPath+"/passkey/offer"))...).WantRefusal(http.StatusBadRequest, "bad_passkey")

		shown, late := key.Use(user), key.Use(user)
		wantOneWinner(t, func() logintest.Answer { return sign(w.browser(), mira, "", shown...) })
		time.Sleep(10*time.Minute + time.Second)
		sign(w.browser(), mira, "", late...).WantRefusal(http.StatusBadRequest, "bad_ceremony")
	})
}

func TestRemovingAPasskeyEndsWhatItStarted(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	user, finder := w.confirmedAs(mira), w.browser()
	lost := w.addPasskeyFor(user)
	sign(finder, mira, "", lost.Use(finder)...).Want(http.StatusOK)
	post(user, accountPath+"/passkey/remove", "id", account.Passkey{ID: lost.ID}.Handle()).Want(http.StatusOK)
	wantSignedOut(finder, mira)
	w.signWith(lost, mira).WantRefusal(http.StatusUnauthorized, "wrong_passkey")
}

func TestAPasskeyMayChangeWhetherItIsBackedUp(t *testing.T) {
	w := newWorldInMemory(t, Config{})
	key := w.addPasskeyFor(w.confirmedAs(mira))
	for range 2 {
		key.Flags ^= protocol.FlagBackupEligible | protocol.FlagBackupState
		w.signWith(key, mira).Want(http.StatusOK)
	}
}
