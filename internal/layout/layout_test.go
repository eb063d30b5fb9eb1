// Package layout holds the tests of which package may import which.
package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/fwdnet/spresso/"

// linked returns every package that importing name brings in.
func linked(t *testing.T, name string) []string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", "list", "-deps", module+name)
	command.Stderr = t.Output()
	out, err := command.Output()
	packages := strings.Fields(string(out))
	if err != nil || !slices.Contains(packages, "net/http") {
		t.Fatalf("go list gave %q: %v", packages, err)
	}
	return slices.DeleteFunc(packages, func(path string) bool { return path == module+name })
}

func TestASiteLinksNoServerLibraries(t *testing.T) {
	for _, path := range linked(t, "rp") {
		for _, heavy := range []string{"memberlist", "certmagic", "pgx", "ldap", "oidc"} {
			if strings.Contains(path, heavy) {
				t.Errorf("rp links %s", path)
			}
		}
	}
}

func TestPartiesNeverImportEachOther(t *testing.T) {
	parties := []string{"rp", "idp", "fwdnode", "registry"}
	for _, party := range parties {
		for _, path := range linked(t, party) {
			top, _, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
			if top != party && slices.Contains(parties, top) {
				t.Errorf("%s links %s", party, path)
			}
		}
	}
}

func TestPinImportsNothingOfOurs(t *testing.T) {
	for _, path := range linked(t, "pin") {
		if strings.HasPrefix(path, module) {
			t.Errorf("pin links %s", path)
		}
	}
}
