package gateway

import (
	"flag"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwdnet/spresso/internal/testkit"
)

func covers(public, target string) bool {
	parsed, err := url.ParseRequestURI(target)
	return err == nil && testkit.Must(parsePublicPaths([]string{public})).cover(parsed)
}

func TestPublicPaths(t *testing.T) {
	for _, test := range []struct{ public, covered, others string }{
		{"/static", "/static /static/ /static/a%20b.css?x=/../ /static/./a//b /static/a..b", "/ /staticx /Static /a/static /static;a /static/../a /static/%2e%2E/a /static%2Fa /a?/static /./static /st%61tic"},
		{" /a//b/ ", "/a/b /a/b/c", "/a /a/bc"},
		{"/bücher (neu)", "/b%C3%BCcher%20%28neu%29/a", "/b"},
		{"/a(b)", "/a(b)/c", "/a"},
		{"/", "/ /a/../b", ""},
	} {
		for want, targets := range map[bool]string{true: test.covered, false: test.others} {
			for target := range strings.FieldsSeq(targets) {
				if covers(test.public, target) != want {
					t.Errorf("%q covers %s: want %v", test.public, target, want)
				}
			}
		}
	}
	for _, text := range []string{"", "static", "/static/*", "/a/..", "//", "/a?b", "/%zz"} {
		if _, err := parsePublicPaths([]string{text}); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

var segmentSuffix = regexp.MustCompile(`[; \x00][^/]*`)

// checkStaysPublic reads a covered target in the ways that servers do.
func checkStaysPublic(t rapid.TB, target string) {
	if !strings.HasPrefix(target, "/") || !covers("/static", target) {
		return
	}
	raw, _, _ := strings.Cut(target, "?")
	once, _ := url.PathUnescape(raw)
	twice, _ := url.PathUnescape(once)
	for _, decoded := range []string{raw, once, twice} {
		slashed := strings.ReplaceAll(decoded, `\`, "/")
		for _, read := range []string{decoded, path.Clean(decoded), path.Clean(slashed), path.Clean(segmentSuffix.ReplaceAllString(slashed, ""))} {
			if !strings.HasPrefix(read+"/", "/static/") {
				t.Fatalf("%q is public, and can be read as %q", target, read)
			}
		}
	}
}

func TestNothingCoveredLeavesThePrefix(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "5000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
	}
	targets := rapid.StringMatching(`(/|/\.|/a/\.\.)?/(static|st%61tic)((/|\\|%2f|%5C|%252f|)(a|(\.|%2e|%252E){1,2})(;|%20|%00|#|\?)?){0,3}`)
	rapid.Check(t, func(t *rapid.T) { checkStaysPublic(t, targets.Draw(t, "target")) })
}

func FuzzPublicPaths(f *testing.F) {
	for _, target := range []string{"/static/a", "/static/..;/a", `/static/a\..\..`, "/static/%252e%252e/a"} {
		f.Add(target)
	}
	f.Fuzz(func(t *testing.T, target string) { checkStaysPublic(t, target) })
}
