package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/internal/server/config"
)

func serveTogetherCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve FILE...",
		Short: "Run several roles in one process, on one pair of ports",
		Example: `spresso serve
spresso serve --check
spresso serve registry.toml fwd.toml`,
		Long: `Run several roles in one process, on one pair of ports.

Each FILE is one role's config file, with a host name and a data directory of its own. It names its
role with role = "registry", or by being called registry.toml. A directory stands for the .toml
files in it. With no FILE, that is the directory that spresso init writes to.`,
	}
	addCheckFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			args = []string{string(configdir.Default())}
		}
		if onlyChecks(cmd) {
			_, err := checkTogether(cmd.Context(), args)
			return reportCheck(cmd, err)
		}
		load := func(ctx context.Context) ([]*runner.Server, error) { return loadTogether(ctx, args) }
		servers, err := load(cmd.Context())
		if err != nil {
			return err
		}
		return runner.Run(cmd.Context(), load, servers...)
	}
	return cmd
}

// loadTogether reads config files and directories of them.
func loadTogether(ctx context.Context, paths []string) (servers []*runner.Server, err error) {
	files, err := configFiles(paths)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		role, err := config.RoleOf(file, runner.StartOrder)
		if err != nil {
			return nil, err
		}
		s, err := loadServer(ctx, role, "serve", "--config", file)
		if err != nil {
			return nil, runner.InFile(file, err)
		}
		s.File = file
		s.Env.Log = s.Env.Log.With("server", s.Env.Origin.Hostname())
		servers = append(servers, s)
	}
	return servers, runner.Combine(servers)
}

// checkTogether runs as the package's service would, and so finds a file that only root can read.
func checkTogether(ctx context.Context, paths []string) (servers []*runner.Server, err error) {
	err = configdir.Dir(paths[0]).AsService(func() error {
		if servers, err = loadTogether(ctx, paths); err != nil {
			return err
		}
		return runner.Check(ctx, servers...)
	})
	return servers, err
}

func addCheckFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("check", false, "only check the settings, and exit; a running server isn't disturbed")
}

func onlyChecks(cmd *cobra.Command) bool { return cmd.Flag("check").Value.String() == "true" }

func reportCheck(cmd *cobra.Command, problem error) error {
	if problem != nil {
		return problem
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "The settings are good.")
	return err
}
