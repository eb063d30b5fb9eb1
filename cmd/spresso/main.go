// Spresso runs each party of the sign-in system, and the commands that look after them.
//
//	spresso demo
//
// Run "spresso help" for the rest.
package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
)

func main() {
	cobra.EnableCommandSorting = false // Help lists the usual commands first.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the program at once.
	cmd, err := rootCommand().ExecuteContextC(ctx)
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "spresso:", err)
		if errors.Is(err, fs.ErrPermission) && !isServing(cmd) && configdir.NeedsRoot() {
			fmt.Fprintln(os.Stderr, "The package's settings and data need sudo.")
		}
		if _, ok := cmd.Annotations[reportsFindings]; ok {
			os.Exit(2)
		}
		os.Exit(1)
	}
}

func isServing(cmd *cobra.Command) bool { return cmd.Name() == "serve" && !onlyChecks(cmd) }

// reportsFindings marks a command whose status 1 is a finding, so that its failures are 2.
const reportsFindings = "findings"

// An exitStatus ends the program without a further word.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func rootCommand() *cobra.Command {
	root := commands(runAlone)
	addCompletions(root) // Not in commands: cobra keeps these for good, and with them all that each reload has replaced.
	return root
}

// commands returns the whole command line, in which each role's "serve" ends in launch.
func commands(launch launcher) *cobra.Command {
	root := &cobra.Command{
		Use:   "spresso",
		Short: "Sign in with an email address, without telling the email provider where",
		Long: `Sign in with an email address, without telling the email provider where.

Every flag but --yes, --force and --check is also a variable, and a server's flags are keys in its
--config file: --tls-cert is SPRESSO_TLS_CERT and tls-cert. A flag beats a variable, which beats
the file.`,
		Example: `spresso demo
spresso init site wiki.example.org
spresso serve`,
		Version:           version(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return applySettings(cmd) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	setHelp(root)
	addUnder(root, "To get started", demoCommand(), initCommand(), serveTogetherCommand())
	addUnder(root, "For a site's owner", rpCommand(launch))
	addUnder(root, "For a mail domain's admin", idpCommand(launch))
	addUnder(root, "For a network's operators",
		group("fwd", "Run a forwarder", fwdServeCommand(launch), fwdExportCommand()), registryCommand(launch), siteCommand(launch))
	addUnder(root, "For whoever runs a server",
		reloadCommand(), doctorCommand(), testNotifyCommand(), backupCommand(), restoreCommand(), compactCommand(), catalogueCommand())
	addUnder(root, "For anyone who checks the forwarders", verifyCommand(), pinCommand(), extensionCommand())
	const about = "About this program"
	addUnder(root, about, versionCommand())
	root.SetHelpCommandGroupID(about)
	root.SetCompletionCommandGroupID(about)
	return root
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		// Without these two, cobra answers a misspelt command with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

// exactArgs is cobra.ExactArgs with a message that shows what is wanted.
func exactArgs(count int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != count {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}
