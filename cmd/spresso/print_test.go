package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEmptyCellsKeepColumnsInLine(t *testing.T) {
	var cmd cobra.Command
	var out strings.Builder
	cmd.SetOut(&out)
	err := printRows(&cmd, [][]string{{"longer", ""}, {"a", "b"}}, "A\tB", func(row []string) []string { return row })
	if want := "A       B\nlonger\na       b\n"; err != nil || out.String() != want {
		t.Errorf("got %q, %v; want %q", &out, err, want)
	}
}
