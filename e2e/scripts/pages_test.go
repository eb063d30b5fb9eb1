//go:build e2e

package scripts

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/wire"
)

// The forwarders that the provider signs for must be those that the dialog frames.
func FuzzDialogRequest(f *testing.F) {
	call := startNode(f)
	request := wire.Request{Tag: wire.Seal(wire.Key{}, nil).String(), Email: "mira+a@corp.test", Forwarders: []string{"a.test", "b.test:8443", "[::1]"}}
	_, fragment, _ := strings.Cut(request.DialogURL("https://corp.test"), "#")
	f.Add(fragment)
	f.Add(strings.Replace(fragment, "a.test", "A.test%3A443", 1))
	f.Add("%&&&")
	f.Fuzz(func(t *testing.T, text string) {
		got := call(t, "request", text)
		if got.Error != "" && (!got.Worded || text == fragment) {
			t.Fatal(got.Error)
		}
		for pair := range slices.Chunk(got.Value, 2) {
			signed, err := wire.Origin("https://corp.test").Peer(pair[0])
			if strings.ContainsAny(pair[0], ",/@") || err == nil && string(signed) != pair[1] {
				t.Errorf("%q is signed as %s, and framed as %s", pair[0], signed, pair[1])
			}
		}
	})
}

// A stray message must not make the login page's listener throw.
func FuzzShare(f *testing.F) {
	call := startNode(f)
	for _, text := range []string{"share:AAAA", "share:AA==", "share:A===", "share:", "share:AAA\n"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := call(t, "share", text)
		share, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "share:"))
		if got.Error != "" || len(got.Value) > 0 && (err != nil || got.Value[0] != fmt.Sprint(len(share))) {
			t.Errorf("got %+v; Go reads %d bytes, with %v", got, len(share), err)
		}
	})
}

// The website's check and `spresso verify` must ask the same host.
func FuzzTypedHost(f *testing.F) {
	call := startNode(f)
	for _, text := range []string{"fwd.test", ` "HTTP://Fwd.test.:8443/a?b" `, "//a.localhost:80", "bücher.test", "a@b.test", "[::1]"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := call(t, "origin", text)
		want, err := wire.GuessOrigin(text)
		if got.Error != "" && !got.Worded || got.Error == "" && err == nil && got.Value[0] != string(want) {
			t.Errorf("got %+v, want %s", got, want)
		}
	})
}
