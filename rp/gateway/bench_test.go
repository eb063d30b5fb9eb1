package gateway

import (
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"
)

// BenchmarkThroughput reports the gateway's throughput as a percentage of a bare
// reverse proxy's, and of one that also reuses its buffers. An iteration gives
// each a short round, so that other load falls on all alike.
func BenchmarkThroughput(b *testing.B) {
	const clients, requestsEach = 16, 50
	page := make([]byte, 1024)
	upstream := startUpstream(b, func(w http.ResponseWriter, _ *http.Request) { w.Write(page) })
	w := newWorld(b, Config{GroupsFrom: []string{"corp.test"}},
		App{Origin: home, Upstream: upstream, Allow: []string{"@corp.test"}}, App{Origin: wiki, Upstream: upstream, Allow: []string{"@corp.test"}})
	transport := w.apps["wiki.test"].proxy.(*httputil.ReverseProxy).Transport.(*http.Transport)
	target := must(url.Parse(upstream))
	bare := func(pool httputil.BufferPool) http.Handler {
		return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, Transport: transport.Clone(), BufferPool: pool}
	}

	var rounds []func()
	for _, contender := range []struct {
		handler http.Handler
		origin  string
	}{{bare(nil), home}, {bare(buffers{}), home}, {w, home}, {w, wiki}} {
		request := must(http.NewRequest(http.MethodGet, startUpstream(b, contender.handler.ServeHTTP)+"/page?a=b", nil))
		request.Host = must(url.Parse(contender.origin)).Host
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

	spent, order := make([]time.Duration, len(rounds)), []int{0, 1, 2, 3}
	for _, warmUp := range rounds {
		warmUp()
	}
	for b.Loop() {
		for _, i := range order {
			start := time.Now()
			rounds[i]()
			spent[i] += time.Since(start)
		}
		slices.Reverse(order)
	}
	b.ReportMetric(float64(b.N*clients*requestsEach)/spent[0].Seconds(), "bare-req/s")
	for i, baseline := range []string{"bare", "pooled"} {
		b.ReportMetric(100*spent[i].Seconds()/spent[2].Seconds(), "%own/"+baseline)
		b.ReportMetric(100*spent[i].Seconds()/spent[3].Seconds(), "%handed-off/"+baseline)
	}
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
