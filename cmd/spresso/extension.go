package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/pin/extension"
)

func extensionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "extension FILE.zip",
		Short: "Pack the browser extension that enforces the pin, and print its SHA-256",
		Args:  exactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			// This also keeps a slip of the hand from overwriting some other file.
			if kind := strings.ToLower(filepath.Ext(args[0])); kind != ".zip" && kind != ".xpi" {
				return fmt.Errorf("%q must end in .zip or .xpi, as in spresso-extension.zip", args[0])
			}
			var packed bytes.Buffer
			if err := extension.Pack(&packed); err != nil {
				return err
			}
			if err := os.WriteFile(args[0], packed.Bytes(), 0o644); err != nil { //nolint:gosec // It is made to be published.
				return err
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "%x  %s\n", sha256.Sum256(packed.Bytes()), args[0])
			return err
		},
	}
}
