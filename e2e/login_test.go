//go:build e2e

package e2e

import (
	"testing"

	"github.com/fwdnet/spresso/e2e/internal/browser"
	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/rp"
)

func TestFirstAndReturningLogin(t *testing.T) {
	t.Parallel()
	browser.Each(t, func(t *testing.T, engine browser.Engine) {
		w := newWorld(t)
		w.forwarder("fwd.test")
		w.provider("corp.test", idp.Config{}, mira)
		w.site("shop.test", rp.Config{})
		w.site("wiki.test", rp.Config{})
		tab := w.browser(engine).Window()

		enterPassword(startLogin(tab, "https://shop.test/spresso/", mira), password)
		waitSignedIn(tab, mira)

		dialog := startLogin(tab, "https://wiki.test/spresso/", mira)
		dialog.WaitVisible("button[type=submit]")
		if dialog.Visible("input[type=password]") {
			t.Fatal("a returning user is asked for the password again")
		}
		dialog.Click("button[type=submit]")
		waitSignedIn(tab, mira)
	})
}
