package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
)

func addJSONFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print JSON") }

func wantsJSON(cmd *cobra.Command) bool {
	asJSON, _ := cmd.Flags().GetBool("json")
	return asJSON
}

// printResult prints value if --json is set, and otherwise what forPeople writes.
func printResult(cmd *cobra.Command, value any, forPeople func(io.Writer) error) error {
	if wantsJSON(cmd) {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(value)
	}
	return forPeople(cmd.OutOrStdout())
}

var trailingSpaces = regexp.MustCompile(`(?m) +$`)

// printRows is printResult for a table. Tabs separate the cells of its heading, which may be empty.
func printRows[T any](cmd *cobra.Command, rows []T, heading string, cells func(T) []string) error {
	return printResult(cmd, append([]T{}, rows...), func(w io.Writer) error { // [] rather than null
		return writeTable(w, rows, heading, cells)
	})
}

func writeTable[T any](w io.Writer, rows []T, heading string, cells func(T) []string) error {
	var table bytes.Buffer
	columns := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	if heading != "" {
		fmt.Fprintln(columns, heading)
	}
	for _, row := range rows {
		fmt.Fprintln(columns, strings.Join(cells(row), "\t"))
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	_, err := w.Write(trailingSpaces.ReplaceAll(table.Bytes(), nil))
	return err
}

var plainPath = regexp.MustCompile(`^[\w/.:-]+$`)

// shellWord quotes a word for a command that the user is to type.
func shellWord(path string) string {
	switch {
	case plainPath.MatchString(path):
		return path
	case runtime.GOOS == "windows":
		return `"` + path + `"`
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
