//go:build e2e

package e2e

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fwdnet/spresso/e2e/internal/browser"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/registry"
	"github.com/fwdnet/spresso/store/bolt"
)

func TestFourRolesAsSeparateProcesses(t *testing.T) {
	w := newWorld(t)
	node := w.server("fwd", "fwd.test")
	reg := w.server("registry", "registry.test")

	reg.signal(syscall.SIGTERM)
	response, err := w.Client().Get("https://fwd.test" + fwdlist.KeyPath)
	w.must(err)
	defer response.Body.Close()
	key, err := io.ReadAll(response.Body)
	w.must(err)
	db, err := bolt.Open(filepath.Join(reg.data, "spresso.db"))
	w.must(err)
	offline, err := registry.New(t.Context(), registry.Config{Origin: reg.host, Store: db, Log: quiet()})
	w.must(err)
	w.must(offline.Admit(t.Context(), node.host, "A Library", strings.TrimSpace(string(key))))
	w.must(db.Close())
	reg.start()

	trust := filepath.Join(t.TempDir(), "trust.txt")
	w.must(os.WriteFile(trust, []byte(run(t, reg.admin("trust"))), 0o600))
	provider := w.server("idp", "corp.test")
	provider.addUser("Mira@CORP.Test")
	site := w.server("rp", "shop.test", "--trust", trust)

	tab := w.browser(browser.Chromium).Window()
	enterPassword(startLogin(tab, "https://shop.test/spresso/", mira), password)
	waitSignedIn(tab, mira)

	for _, s := range []*server{site, provider, node, reg} {
		s.signal(syscall.SIGTERM)
		if !s.cmd.ProcessState.Success() {
			t.Errorf("%s didn't stop cleanly: %v", s.role, s.cmd.ProcessState)
		}
		if log := s.stderr.String(); strings.Contains(log, "mira") || strings.Contains(log, password) {
			t.Errorf("the log of %s names the user:\n%s", s.role, log)
		}
	}
	site.start()
	tab.Open("https://shop.test/")
	waitSignedIn(tab, mira)
}
