package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/pin"
)

func pinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pin",
		Short: "Print the digests of the page that every forwarder serves",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return printResult(cmd, map[string]string{"document": pin.Document, "script": pin.Script}, func(w io.Writer) error {
				_, err := fmt.Fprintf(w, "document  %s\nscript    %s\n", pin.Document, pin.Script)
				return err
			})
		},
	}
	addJSONFlag(cmd)
	return cmd
}
