package main

import (
	"log/slog"
	"net"
	"strings"
	"testing"
)

func TestOnlyTheDefaultHTTPPortIsOptional(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	for given, want := range map[string]string{"": ":80", "127.0.0.1:8080": "127.0.0.1:8080"} {
		f := listenFlags{origin: "https://fwd.test", address: "127.0.0.1:0", httpAddress: given, acme: acmeFlags{agree: true}}
		if _, err := f.settle(nil); err != nil || f.tls != tlsAuto || f.httpAddress != want {
			t.Fatalf("settled on %+v: %v", f, err)
		}
		f.httpAddress = taken.Addr().String()
		var log strings.Builder
		bound, err := f.bind(slog.New(slog.NewTextHandler(&log, nil)))
		if err == nil {
			bound.close()
		}
		optional := given == ""
		if (err == nil) != optional || strings.Contains(log.String(), "TLS-ALPN") != optional || bound.plain != nil {
			t.Errorf("--http-listen %q: %v, and the log has %q", given, err, &log)
		}
	}
}
