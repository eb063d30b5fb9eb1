package idp

import (
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/testkit"
)

func TestTheSecurityLog(t *testing.T) {
	for ip, config := range map[string]Config{"": {}, "127.0.0.1": {LogClientIP: true}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorldInMemory(t, config)
			time.Sleep(time.Second)
			start, user := time.Now(), w.browser()
			user.Header.Set("Referer", "https://shop.test/")
			for _, step := range []func(){
				func() { sign(user, "my-password@corp.test", "wrong") },
				func() { sign(user, mira, "wrong") },
				func() { sign(user, mira, password).Want(http.StatusOK) },
				func() { sign(user, mira, "").Want(http.StatusOK) }, // An assertion leaves no entry.
				func() { w.succeed(w.accounts().SetGroups(t.Context(), "JO@corp.test", []string{"b\n", "a"})) },
			} {
				step() // all at one instant, which must not shuffle them
			}
			want := []Event{
				{Kind: "sign_in_failed", By: "browser", Detail: "password", IP: ip},
				{Kind: "sign_in_failed", Email: mira, By: "browser", Detail: "password", IP: ip},
				{Kind: "signed_in", Email: mira, By: "browser", Detail: "password", IP: ip},
				{Kind: "groups_changed", Email: jo, By: "operator", Detail: "a, b"},
			}
			got := testkit.Must(w.accounts().Events(t.Context(), "", start))
			for i := range got {
				got[i].Time = time.Time{}
			}
			if !slices.Equal(got, want) {
				t.Errorf("the log is\n%v, want\n%v", got, want)
			}
			if miras := testkit.Must(w.accounts().Events(t.Context(), "Mira@corp.test", start)); len(miras) != 2 {
				t.Errorf("one user's log is %v", miras)
			}
		})
	}
}
