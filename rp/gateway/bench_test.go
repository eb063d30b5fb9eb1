//go:build unix

package gateway

import (
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fwdnet/spresso/internal/testkit"
)

// BenchmarkThroughput reports the gateway's throughput as a percentage of a bare
// reverse proxy's, and of one that also reuses its buffers. An iteration gives
// each a short round, in a shuffled order, so that other load falls on all alike.
// On a busy machine, the share by processor time is the steadier one.
func BenchmarkThroughput(b *testing.B) {
	const clients, requestsEach = 16, 25
	page := make([]byte, 1024)
	upstream := startUpstream(b, func(w http.ResponseWriter, _ *http.Request) { w.Write(page) })
	w := newWorld(b, Config{GroupsFrom: []string{"corp.test"}},
		App{Origin: home, Upstream: upstream, Allow: []string{"@corp.test"}}, App{Origin: wiki, Upstream: upstream, Allow: []string{"@corp.test"}})
	transport := w.apps["wiki.test"].proxy.(*httputil.ReverseProxy).Transport.(*http.Transport)
	target := testkit.Must(url.Parse(upstream))
	bare := func(pool httputil.BufferPool) http.Handler {
		return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, Transport: transport.Clone(), BufferPool: pool}
	}

	var rounds []func()
	for _, contender := range []struct {
		handler http.Handler
		origin  string
	}{{bare(nil), home}, {bare(buffers{}), home}, {w, home}, {w, wiki}} {
		request := testkit.Must(http.NewRequest(http.MethodGet, startUpstream(b, contender.handler.ServeHTTP)+"/page?a=b", nil))
		request.Host = testkit.Must(url.Parse(contender.origin)).Host
		request.Header = http.Header{"Cookie": {"theme=dark; " + w.cookie(mira, contender.origin)}, "Accept": {"text/html"}, "Accept-Language": {"en"}}
		client := transport.Clone()
		rounds = append(rounds, func() {
			var all sync.WaitGroup
			for range clients {
				all.Go(func() {
					for range requestsEach {
						wantPage(b, client, request, len(page))
					}
				})
			}
			all.Wait()
		})
	}

	var spent, worked [4]time.Duration
	shuffle := rand.New(rand.NewPCG(1, 1)) //nolint:gosec // It only has to be fair.
	for _, warmUp := range rounds {
		warmUp()
	}
	for b.Loop() {
		for _, i := range shuffle.Perm(len(rounds)) {
			start, before := time.Now(), processorTime(b)
			rounds[i]()
			spent[i] += time.Since(start)
			worked[i] += processorTime(b) - before
		}
	}
	b.ReportMetric(float64(b.N*clients*requestsEach)/spent[0].Seconds(), "bare-req/s")
	for i, baseline := range []string{"bare", "pooled"} {
		for j, app := range map[int]string{2: "own", 3: "handed-off"} {
			b.ReportMetric(100*spent[i].Seconds()/spent[j].Seconds(), "%"+app+"/"+baseline)
			b.ReportMetric(100*worked[i].Seconds()/worked[j].Seconds(), "%cpu-"+app+"/"+baseline)
		}
	}
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func wantPage(b *testing.B, client *http.Transport, request *http.Request, size int) {
	response, err := client.RoundTrip(request)
	if err != nil {
		b.Error(err)
		return
	}
	defer response.Body.Close()
	if got, _ := io.Copy(io.Discard, response.Body); response.StatusCode != http.StatusOK || got != int64(size) {
		b.Errorf("got %s with %d bytes", response.Status, got)
	}
}
