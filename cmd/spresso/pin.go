package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/pin"
)

func pinCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "pin",
		Short: "Print the digests of the page that every forwarder serves",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return printJSON(cmd, map[string]string{"document": pin.Document, "script": pin.Script})
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "document  %s\nscript    %s\n", pin.Document, pin.Script)
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
