package gateway

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/rp"
)

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}

func TestTheAppSeesOnlyOurIdentityHeaders(t *testing.T) {
	w := newWorld(t, Config{GroupsFrom: []string{"corp.test"}},
		App{Origin: home, Upstream: startUpstream(t, echo), Allow: []string{"@corp.test", "eve@other.test"}, Public: []string{"/static"}})
	for _, test := range []struct {
		user                      rp.User
		path, email, name, groups string
	}{
		{mira, "/a%2Fb//c?q=a%26b;c=%zz", mira.Email, mira.Name, "ops,staff"},
		{mira, "/static/a", mira.Email, mira.Name, "ops,staff"},
		{stranger, "/", stranger.Email, "", ""},
		{rp.User{Email: "denied@other.test"}, "/static/a", "", "", ""},
		{rp.User{}, "/static/a", "", "", ""},
	} {
		for _, connection := range []string{"keep-alive", "Remote-User, remote-email, Remote-Groups, X-Forwarded-For"} {
			b := w.browser(test.user)
			for _, name := range strings.Fields(`Remote-User remote-user REMOTE_USER Remote.Email Remote-Name Remote-Groups Remote_groups
				X-Forwarded-Host X_Forwarded_For X-Forwarded-User Forwarded X-Real-IP X-Original-URL`) {
				b.Header[name] = []string{"forged", "forged"}
			}
			b.Header.Set("Connection", connection)
			wantSeen(t, b.Get(home+test.path), map[string]string{
				"Remote-User": test.email, "Remote-Email": test.email, "Remote-Name": test.name, "Remote-Groups": test.groups,
				"Cookie": "", "Target": "login.test" + test.path, "X-Forwarded-For": "127.0.0.1", "X-Forwarded-Proto": "https",
			})
		}
	}
}

func TestOurCookiesStayWithUs(t *testing.T) {
	w := newWorld(t, Config{}, App{Origin: home, Upstream: startUpstream(t, echo), Allow: everyone})
	b := w.browser(rp.User{})
	b.Header["Cookie"] = []string{`a="1 2";` + w.cookie(mira, home), `spresso-app-8443=x; b={"c":1}`}
	answer := b.Get(home + "/?set=__Host-spresso-session%3Dx&set=theirs%3D1")
	wantSeen(t, answer, map[string]string{"Cookie": `a="1 2"; b={"c":1}`})
	if set := answer.Header["Set-Cookie"]; len(set) != 1 || set[0] != "theirs=1" {
		t.Errorf("the app set %q", set)
	}
}

func TestOnlyAListedProxyNamesTheClient(t *testing.T) {
	app := App{Origin: home, Upstream: startUpstream(t, echo), Allow: everyone}
	for want, proxies := range map[string][]netip.Prefix{"127.0.0.1": nil, "192.0.2.2": loopback} {
		b := newWorld(t, Config{TrustedProxies: proxies}, app).browser(mira)
		b.Header.Set("X-Forwarded-For", "192.0.2.1, 192.0.2.2")
		b.Header.Set("X-Forwarded-Host", "forged")
		wantSeen(t, b.Get(home), map[string]string{"X-Forwarded-For": want, "X-Forwarded-Host": "login.test"})
	}
}

func TestRefusals(t *testing.T) {
	upstream := startUpstream(t, func(http.ResponseWriter, *http.Request) { t.Error("the app was reached") })
	for _, rules := range [][]string{nil, {"@corp.test", "group:staff@corp.test"}} {
		w := newWorld(t, Config{}, App{Origin: home, Upstream: upstream, Allow: rules})
		visitor, denied := w.browser(rp.User{}), w.browser(stranger)
		if got := nextURL(visitor, home+"/find?q=a%26b"); got != home+"/spresso/?return=%2Ffind%3Fq%3Da%2526b" {
			t.Errorf("a browser is sent to %s", got)
		}
		if got := nextURL(visitor, "https://unknown.test//other.test"); got != home+"/spresso/?return=%2F" {
			t.Errorf("a browser at another host is sent to %s", got)
		}
		visitor.Post(home, nil).Want(http.StatusUnauthorized)
		if page := denied.Get(home).Want(http.StatusForbidden); !strings.Contains(page.Body, stranger.Email) || page.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("the denial is %v %s", page.Header, page.Body)
		}
		visitor.Header.Set("Sec-Fetch-Mode", "cors")
		visitor.Get(home).WantRefusal(http.StatusUnauthorized, "signed_out")
		denied.Header.Del("Accept")
		denied.Get(home).WantRefusal(http.StatusForbidden, "denied")
	}
}

func TestOnlyWebSocketsAreUpgraded(t *testing.T) {
	b := newWorld(t, Config{}, App{Origin: home, Upstream: startUpstream(t, echo), Allow: everyone}).browser(mira)
	b.Header.Set("Connection", "Upgrade")
	b.Header.Set("Upgrade", "h2c")
	wantSeen(t, b.Get(home), map[string]string{"Upgrade": "", "Connection": ""})
}

func TestAnUpstreamsCertificateIsChecked(t *testing.T) {
	upstream := httptest.NewUnstartedServer(http.HandlerFunc(echo))
	upstream.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	upstream.StartTLS()
	defer upstream.Close()
	app := App{Origin: home, Upstream: upstream.URL, Allow: everyone}
	roots := upstream.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	newWorld(t, Config{RootCAs: roots}, app).browser(mira).Get(home).Want(http.StatusOK)

	var log strings.Builder
	newWorld(t, Config{Log: slog.New(slog.NewTextHandler(&log, nil))}, app).browser(mira).Get(home + "/private").Want(http.StatusBadGateway)
	if got := log.String(); !strings.Contains(got, "--ca-file") || strings.Contains(got, "/private") || strings.Contains(got, "mira") {
		t.Errorf("the log is %s", got)
	}
}

func FuzzTheirCookies(f *testing.F) {
	for _, line := range []string{"a=1; spresso-session=s;b=2", ";; __Host-spresso-app-8443=s", "\tspresso-session =s", `a="; spresso-app=s"`} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		kept := theirCookies(http.Header{"Cookie": {line, "last=1"}})
		for _, cookie := range (&http.Request{Header: http.Header{"Cookie": {kept}}}).Cookies() {
			if web.IsOurCookie(cookie.Name) {
				t.Errorf("the app gets %s", cookie)
			}
		}
		if !strings.HasSuffix(kept, "last=1") {
			t.Errorf("the app's own cookie is lost from %q", kept)
		}
	})
}
