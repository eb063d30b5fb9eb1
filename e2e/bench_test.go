//go:build e2e

package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fwdnet/spresso/e2e/internal/browser"
	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/testnet"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/rp"
)

// These benchmarks need Linux and two cores: the servers get one, and the load the other.
const serverCore, loadCore = "0", "1"

func pinTo(b *testing.B, core string, pid int) {
	run(b, exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", core, strconv.Itoa(pid)))
}

// onOneCore starts servers on their core, and leaves this process on the other.
func onOneCore(b *testing.B, start func()) {
	spresso(b) // The build can have both.
	pinTo(b, serverCore, os.Getpid())
	start()
	pinTo(b, loadCore, os.Getpid())
	b.Cleanup(func() { pinTo(b, "0-1023", os.Getpid()) })
}

func reportMemory(b *testing.B, s *server) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	testkit.NoError(b, err)
	for field, unit := range map[string]string{"VmHWM:": "peak-MB", "VmRSS:": "resident-MB"} {
		_, value, _ := strings.Cut(string(status), field)
		var kiB float64
		_, err := fmt.Sscan(value, &kiB)
		testkit.NoError(b, err)
		b.ReportMetric(kiB*1024/1e6, s.role+"-"+unit)
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// directClient reaches servers over TLS, without the Net's proxy in between.
func directClient(network *testnet.Net, servers ...*server) *http.Client {
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: network.Roots()}, MaxIdleConnsPerHost: 64,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			i := slices.IndexFunc(servers, func(s *server) bool { return s.host+":443" == address })
			return new(net.Dialer).DialContext(ctx, "tcp", servers[i].address)
		},
	}}
}

// BenchmarkClickToSession compares a returning user's login with a bare popup
// that posts one message. The target is 2.2 times. The floor is a login's three
// documents with nothing in them.
func BenchmarkClickToSession(b *testing.B) {
	network := testnet.New(b)
	startServer(b, network, "fwd", "fwd.test")
	startServer(b, network, "idp", "corp.test", "--confirm=false").addUser(mira)
	startServer(b, network, "rp", "sealed.test", "--forwarder", "fwd.test")
	network.Serve("old-fwd.test", withRoute(http.NotFoundHandler(), pin.Path, servingPage(pin.FWDdoc())))
	startServer(b, network, "rp", "shop.test", "--forwarder", "old-fwd.test")
	bare := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		_, _ = io.WriteString(w, `<!doctype html><button>Open</button><script>
			if (opener) opener.postMessage("done", "*");
			let start, popup;
			document.querySelector("button").onclick = () => {
				start = performance.now();
				popup = open(location.hash.slice(1), "_blank", "popup,width=480,height=640");
			};
			onmessage = () => { window.took = performance.now() - start; popup.close() };
		</script>`)
	})
	pages := http.NewServeMux()
	pages.Handle("/", bare)
	for path, page := range map[string]string{
		"/redir":  `<script>location.replace("https://other.test/dialog")</script>`,
		"/dialog": `<iframe hidden src="https://third.test/frame"></iframe>`,
		"/frame":  `<script>parent.opener.postMessage("done", "*")</script>`,
	} {
		pages.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", "max-age=3600")
			_, _ = io.WriteString(w, "<!doctype html>"+page)
		})
	}
	for _, host := range []string{"bare.test", "other.test", "third.test"} {
		network.Serve(host, pages)
	}
	tab := browser.Start(b, browser.Chromium, browser.Options{Net: network}).Window()
	enterPassword(startLogin(tab, "https://shop.test/spresso/", mira), password)
	waitSignedIn(tab, mira)

	// The pauses let the browser finish with one page before the next is timed.
	barePopup := func(url string) (took float64) {
		tab.Open("about:blank")
		tab.Open("https://bare.test/#" + url)
		time.Sleep(time.Second)
		tab.Click("button")
		time.Sleep(time.Second)
		tab.WaitFor("window.took")
		tab.Eval(&took, "return window.took")
		return took
	}
	var logins, sealed, floor, sameSite, crossSite []float64
	steps := map[string][]float64{}
	for b.Loop() {
		logins = append(logins, timeLogin(tab, "https://shop.test", time.Second))
		for name, took := range stepsOfLogin(tab) {
			steps[name] = append(steps[name], took)
		}
		floor = append(floor, barePopup("/redir"))
		sealed = append(sealed, timeLogin(tab, "https://sealed.test", time.Second))
		sameSite, crossSite = append(sameSite, barePopup("/")), append(crossSite, barePopup("https://other.test/"))
	}
	for name, took := range steps {
		b.ReportMetric(median(took), name+"-ms")
	}
	b.ReportMetric(median(logins), "login-ms")
	b.ReportMetric(median(sealed), "sealed-ms")
	b.ReportMetric(median(floor), "floor-ms")
	b.ReportMetric(median(sameSite), "same-site-popup-ms")
	b.ReportMetric(median(crossSite), "cross-site-popup-ms")
	b.ReportMetric(median(logins)/median(sameSite), "x-same-site")
	b.ReportMetric(median(logins)/median(crossSite), "x-cross-site")
	b.ReportMetric(median(sealed)/median(crossSite), "sealed-x-cross-site")
}

// timeLogin returns the milliseconds from a returning user's click to the answer that starts their session.
func timeLogin(tab *browser.Window, site string, pause time.Duration) (took float64) {
	tab.Open(site + "/spresso/?email=" + mira)
	tab.Eval(nil, `const noted = {}, now = () => performance.timeOrigin + performance.now();
		addEventListener("click", () => { noted.clicked = now() }, true);
		addEventListener("submit", () => { noted.opened = now() });
		addEventListener("message", ({ data }) => { if (typeof data === "string") noted[data] = now() });
		addEventListener("pagehide", () => { sessionStorage.noted = JSON.stringify(noted) })`)
	time.Sleep(time.Second)
	tab.Click("button[type=submit]")
	time.Sleep(pause)
	waitSignedIn(tab, mira)
	tab.Eval(&took, `return performance.timeOrigin + performance.getEntriesByType("navigation")[0].redirectEnd - JSON.parse(sessionStorage.noted).clicked`)
	return took
}

// stepsOfLogin says where the milliseconds of the last timeLogin went.
func stepsOfLogin(tab *browser.Window) (steps map[string]float64) {
	tab.Eval(&steps, `const { clicked, opened, "spresso-popup-ready": ready, "ready-send-tag-key": asked } = JSON.parse(sessionStorage.noted);
		return {
			"open": opened - clicked,
			"first-page": ready - opened,
			"dialog-and-frame": asked - ready,
			"answer-and-close": performance.timeOrigin - asked,
			"post": performance.getEntriesByType("navigation")[0].redirectEnd,
		}`)
	return steps
}

// BenchmarkDistantLogin times a returning user's login with 100 ms added to every
// request, for each page and split, and counts the requests before the session.
func BenchmarkDistantLogin(b *testing.B) {
	for _, list := range []fwdlist.List{{Split: 1}, {Split: 2}, {Split: 1, Sealed: true}, {Split: 2, Sealed: true}} {
		b.Run(fmt.Sprintf("sealed=%t,split=%d", list.Sealed, list.Split), func(b *testing.B) {
			w, trust := listThree(b, list)
			var requests atomic.Int64
			w.front = func(party http.Handler) http.Handler {
				return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					requests.Add(1)
					time.Sleep(100 * time.Millisecond)
					party.ServeHTTP(w, r)
				})
			}
			for _, host := range []string{"one.test", "two.test", "three.test"} {
				w.Serve(host, w.front(w.forwarder(host)))
			}
			w.provider("corp.test", idp.Config{SkipConfirm: true}, mira)
			w.site("shop.test", rp.Config{Trust: trust})
			tab := w.browser(browser.Chromium).Window()
			enterPassword(startLogin(tab, shopLogin, mira), password)
			waitSignedIn(tab, mira)
			var took, counts []float64
			for b.Loop() {
				requests.Store(-1) // for the login page
				took = append(took, timeLogin(tab, "https://shop.test", 2*time.Second))
				counts = append(counts, float64(requests.Load()))
			}
			b.ReportMetric(median(took), "login-ms")
			b.ReportMetric(median(counts), "requests")
		})
	}
}
