package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/admin"
)

// dataFlags are what a server shares with its admin commands.
type dataFlags struct{ role, dir string }

func addDataFlags(cmd *cobra.Command, role string) *dataFlags {
	f := &dataFlags{role: role}
	// The default is the same from any working directory, so admin commands find it.
	if home, err := os.UserConfigDir(); err == nil {
		f.dir = filepath.Join(home, "spresso", role)
	}
	cmd.Flags().StringVar(&f.dir, "data", f.dir, "the `DIR` that holds all of the server's state")
	cmd.Flags().String("config", "", "read settings from a TOML `FILE`")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if f.dir == "" {
			return errors.New("give --data, the directory for the server's state")
		}
		return nil
	}
	return f
}

func (f *dataFlags) client(cmd *cobra.Command) admin.Client {
	return admin.Client{Dir: f.dir, Role: f.role, Output: cmd.OutOrStdout(), Progress: cmd.ErrOrStderr()}
}
