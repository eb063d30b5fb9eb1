package idp

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/internal/wire"
)

const guestAddress = "jo@plain.test"

func standInConfig(total int) Config {
	return Config{StandIn: true, MailLimit: total, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}
}

// accepted makes n requests for mail. A # in ip or email stands for the number of the request.
func (w mailWorld) accepted(n int, ip, email string) (count int) {
	for i := range n {
		user := w.browser()
		user.Header.Set("X-Forwarded-For", strings.ReplaceAll(ip, "#", fmt.Sprint(i)))
		if post(user, "/idp/mail", "email", strings.ReplaceAll(email, "#", fmt.Sprint(i))).Status == http.StatusOK {
			count++
		}
		synctest.Wait()
	}
	return count
}

func TestAStandInRefusesWhatItCanNotKeep(t *testing.T) {
	withAccounts, mailer := newWorldInMemory(t, Config{}).store, mailerFunc(nil)
	for says, config := range map[string]Config{
		"domains":       {Mailer: mailer, Domains: []string{"corp.test"}},
		"directory":     {Mailer: mailer, Authenticator: &mockDirectory{}},
		"second factor": {Mailer: mailer, RequireSecondFactor: true},
		"IP addresses":  {Mailer: mailer, LogClientIP: true},
		"has accounts":  {Mailer: mailer, Store: withAccounts},
		"mail limit":    {Mailer: mailer, MailLimit: -1},
		"need a mailer": {},
	} {
		if config.Origin, config.StandIn = corp, true; config.Store == nil {
			config.Store = testkit.Store(t)
		}
		if _, err := New(t.Context(), config); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("want an error about %q, got %v", says, err)
		}
	}
}

func TestAStandInKeepsOnlySessions(t *testing.T) {
	inMailWorld(t, standInConfig(0), func(t *testing.T, w mailWorld) {
		support := decode[wire.Support](t, w.browser().Get(corp+wire.SupportPath))
		if !support.Has(wire.FeatureStandIn) || support.Has(wire.FeatureAttributes) {
			t.Errorf("its features are %v", support.Features)
		}
		wantFailure(t, w.accounts().Add(t.Context(), User{Email: mira}, password), "a stand-in has no accounts")
		for _, email := range []string{"root@localhost", "root@localhost.localdomain", "root@db.internal", "root@10.0.0.1", "jo%other.test@plain.test"} {
			post(w.browser(), "/idp/mail", "email", email).WantRefusal(http.StatusBadRequest, "bad_address")
		}
		sign(w.browser(), guestAddress, password).WantRefusal(http.StatusUnauthorized, "credentials_needed")
		post(w.browser(), confirmPath, "email", guestAddress, "password", password).WantRefusal(http.StatusUnauthorized, "credentials_needed")

		idle, user := len(everyRecord(t, w.store)), w.confirmedByMail(guestAddress)
		if answer := sign(user, guestAddress, "", "claims", "name,groups").Want(http.StatusOK); strings.Contains(answer.Body, "attributes") {
			t.Errorf("it signs %s", answer.Body)
		}
		if answer := post(user, "/idp/session", "email", guestAddress); !strings.Contains(answer.Body, `"attributes":{}`) {
			t.Errorf("it offers to share %s", answer.Body)
		}
		time.Sleep(11 * time.Minute)
		for _, record := range everyRecord(t, w.store) {
			if strings.Contains(record.Key+string(record.Value), "plain.test") {
				t.Errorf("the address is in %s", record.Key)
			}
		}
		time.Sleep(14 * 24 * time.Hour)
		wantSignedOut(user, guestAddress)
		if left := len(everyRecord(t, w.store)); left != idle {
			t.Errorf("%d records are left, of %d at the start", left, idle)
		}
	})
}

func TestABrowserHoldsSeveralAddresses(t *testing.T) {
	inMailWorld(t, standInConfig(0), func(t *testing.T, w mailWorld) {
		user, address := w.browser(), func(i int) string { return fmt.Sprintf("jo%d@plain.test", i) }
		for i := range 9 {
			signByMail(user, address(i), w.ask(user, address(i))).Want(http.StatusOK)
		}
		post(user, "/idp/logout", "email", address(4)).Want(http.StatusOK)
		for i := range 9 {
			if live := sign(user, address(i), "").Status == http.StatusOK; live != (i != 0 && i != 4) {
				t.Errorf("signed in as %s: %v", address(i), live)
			}
		}

		others := []*logintest.Browser{w.confirmedByMail(address(1)), w.confirmedByMail(address(2))}
		post(others[1], accountPath+"/sessions/end", "email", address(1)).WantRefusal(http.StatusUnauthorized, "credentials_needed")
		sign(others[0], address(1), "").Want(http.StatusOK)
		post(others[0], accountPath+"/sessions/end", "email", address(1)).Want(http.StatusOK)
		wantSignedOut(user, address(1))
		sign(others[0], address(1), "").Want(http.StatusOK)
		sign(user, address(2), "").Want(http.StatusOK)
	})
}

func TestMailLimits(t *testing.T) {
	for name, c := range map[string]struct {
		ip, email string
		want      int
	}{
		"address": {"10.0.#.1", "j.o+#@plain.test", 5},
		"client":  {"2001:db8::#", "jo@d#.test", 6},
		"network": {"2001:db8:0:#::1", "jo@d#.test", 10},
		"domain":  {"10.0.#.1", "jo@d#.plain.test", 50},
	} {
		config := standInConfig(200)
		config.MailClientLimit = 6
		inMailWorld(t, config, func(t *testing.T, w mailWorld) {
			if got := w.accepted(c.want+3, c.ip, c.email); got != c.want || len(w.inbox) != got {
				t.Errorf("one %s got %d requests through, and %d mails; want %d", name, got, len(w.inbox), c.want)
			}
		})
	}
	config := standInConfig(0)
	config.MailDomainLimit = 1
	inMailWorld(t, config, func(_ *testing.T, w mailWorld) {
		w.confirmedByMail(guestAddress)
		w.confirmedByMail("sam@plain.test") // An answered mail doesn't count against its domain.
	})
}

func TestAFloodLeavesTheStoreBounded(t *testing.T) {
	inMailWorld(t, standInConfig(20), func(t *testing.T, w mailWorld) {
		idle := len(everyRecord(t, w.store))
		sent := w.accepted(200, "10.0.#.1", "jo@d#.test")
		if grown := len(everyRecord(t, w.store)) - idle; sent != 20 || grown > 7*sent+3 { // The three are the total, its warning and the short codes.
			t.Errorf("%d mails were sent, and the store grew by %d records", sent, grown)
		}
		time.Sleep(2 * time.Hour)
		if left := len(everyRecord(t, w.store)); left != idle {
			t.Errorf("%d records are left, of %d at the start", left, idle)
		}
	})
}

func TestAStalledMailServerHoldsNobody(t *testing.T) {
	var log strings.Builder
	config := standInConfig(0)
	config.Log = slog.New(slog.NewTextHandler(&log, nil))
	config.Mailer = mailerFunc(func(ctx context.Context, letter Mail) error {
		<-ctx.Done()
		return fmt.Errorf("no answer for <%s>", letter.To)
	})
	inMailWorld(t, config, func(t *testing.T, w mailWorld) {
		start := time.Now()
		if got := w.accepted(262, "2001:db8:#::1", "jo@d#.test"); got != 256+4 || time.Since(start) > 30*time.Second {
			t.Errorf("%d requests were accepted in %v", got, time.Since(start))
		}
		for range 6 { // A refusal uses up no limit.
			post(w.browser(), "/idp/mail", "email", guestAddress).WantRefusal(http.StatusServiceUnavailable, "mail_busy")
		}
		time.Sleep(12 * time.Minute)
		synctest.Wait()
		if text := log.String(); !strings.Contains(text, "no answer for") || !strings.Contains(text, "code expired") || strings.Contains(text, "jo@") {
			t.Errorf("the log is\n%.1000s", text)
		}
		post(w.browser(), "/idp/mail", "email", guestAddress).Want(http.StatusOK)
	})
}

// A reload ends the provider's context, and puts another in its place.
func TestAWaitingMailOutlastsItsProvider(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent := false
		config := standInConfig(0)
		config.Origin, config.Store, config.Log = "https://corp.test", testkit.Store(t), slog.New(slog.DiscardHandler)
		config.Mailer = mailerFunc(func(ctx context.Context, _ Mail) error {
			time.Sleep(30 * time.Second)
			sent = ctx.Err() == nil
			return ctx.Err()
		})
		ctx, end := context.WithCancel(t.Context())
		user := logintest.NewBrowser(t, logintest.Direct(testkit.Must(New(ctx, config))))
		user.Post("https://corp.test/idp/mail", url.Values{"email": {guestAddress}}).Want(http.StatusOK)
		end()
		time.Sleep(time.Minute)
		if synctest.Wait(); !sent {
			t.Error("the mail was given up")
		}
	})
}
