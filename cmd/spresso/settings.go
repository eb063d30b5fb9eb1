package main

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/server/config"
)

const configUsage = "read settings from a TOML `FILE`, or from the role's file in a directory"

// applySettings fills the flags that the command line left out.
func applySettings(cmd *cobra.Command) error {
	flags := cmd.Flags()
	if err := config.ApplyVariables(flags); err != nil {
		return err
	}
	role := roleOf(cmd)
	if flags.Lookup("config") == nil {
		return config.Apply(flags, flags)
	}
	file, err := chooseFile(cmd, role)
	if err != nil {
		return err
	}
	if err := flags.Set("config", file); err != nil {
		return err
	}
	if role != "" {
		return config.Apply(flags, serverFlagsOf(cmd, role))
	}
	var keys []*pflag.FlagSet // A file need not name its role.
	for _, role := range runner.StartOrder {
		keys = append(keys, serverFlagsOf(cmd, role))
	}
	return config.Apply(flags, config.Union(keys...))
}

// roleOf returns the role that a command is under, or "".
func roleOf(cmd *cobra.Command) string {
	for ; cmd.HasParent(); cmd = cmd.Parent() {
		if !cmd.Parent().HasParent() && slices.Contains(runner.StartOrder, cmd.Name()) {
			return cmd.Name()
		}
	}
	return ""
}

// serverFlagsOf returns the flags of a role's "serve", which are the keys of its config file.
func serverFlagsOf(cmd *cobra.Command, role string) *pflag.FlagSet {
	serve, _, _ := cmd.Root().Find([]string{role, "serve"}) // Every role has it.
	return serve.Flags()
}

// chooseFile returns the config file of a command, or "" for none.
func chooseFile(cmd *cobra.Command, role string) (string, error) {
	given := cmd.Flag("config").Value.String()
	if configdir.Is(given) {
		return configdir.Dir(given).Find(role)
	}
	if !usesDefaultDir(cmd) {
		return given, nil
	}
	file, err := configdir.Default().Find(role)
	if data := cmd.Flags().Lookup("data"); data != nil && admin.IsInUse(data.DefValue) {
		if err == nil { // A server that was started with no --data keeps its commands.
			fmt.Fprintf(cmd.ErrOrStderr(), "note: this works on the store in %s; for the server of %s, give that in --config, or move the store away\n", data.DefValue, file)
		}
		return "", nil
	}
	if errors.Is(err, configdir.ErrNoFile) || errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return file, err
}

// targets are the flags that tell a command what to work on. The first group that it has counts.
var targets = [][]string{{"data", "store", "store-file"}, {"notify-url", "notify-url-file"}, {"smtp-host"}}

// usesDefaultDir reports whether a command has been told nothing about which server it is for.
func usesDefaultDir(cmd *cobra.Command) bool {
	flags := cmd.Flags()
	if cmd.Name() == "serve" || cmd.Flag("config").Value.String() != "" {
		return false
	}
	for _, names := range targets {
		if flags.Lookup(names[0]) != nil {
			return !slices.ContainsFunc(names, flags.Changed)
		}
	}
	return false
}
