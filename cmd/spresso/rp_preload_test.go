package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestPreloadTakesDomainsAndFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"ours": "\uFEFFa.test,b.test\r\n", "empty": "# none", "bad.txt": "a.test\n*.b.test"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := preloadDomains([]string{"ours", "@C.test"}); err != nil || !slices.Equal(got, []string{"a.test", "b.test", "c.test"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for value, want := range map[string]string{
		"empty": "lists no domain", "bad.txt": "bad.txt: line 2", "typo.txt": "open typo.txt", filepath.Join("etc", "a.test"): "open etc", "typo": "neither a file nor",
	} {
		if _, err := preloadDomains([]string{value}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", value, err, want)
		}
	}
}
