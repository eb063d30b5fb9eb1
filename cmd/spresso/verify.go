package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/verify"
	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
	"github.com/fwdnet/spresso/internal/server/config"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
)

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify HOST|ORIGIN... | --trust FILE",
		Short: "Check forwarders, or a whole network, against the pin",
		Example: `spresso verify fwd.example.org
spresso verify --trust trust.txt`,
		Long: `Check forwarders, or a whole network, against the pin.

The exit status is 0 if all is sound, 1 if a forwarder has changed or a check of the list has
failed, and 2 if something could not be checked.`,
		Annotations: map[string]string{reportsFindings: ""},
	}
	trustFile := cmd.Flags().String("trust", "", "check the list, the log and every node of this trust `FILE`'s network")
	var fixed bool
	addFollowFlag(cmd, &fixed)
	addJSONFlag(cmd)
	outbound := addOutboundFlags(cmd)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || cmd.Flags().Changed("trust") {
			return nil
		}
		return cmd.Flags().Set("trust", "") // Like a flag, arguments beat a variable.
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		verifier := verify.Verifier{Progress: progressTo(cmd)}
		var report verify.Report
		switch {
		case len(args) > 0 && *trustFile == "":
			origins, err := guessOrigins(args)
			if err != nil {
				return err
			}
			// The user chose these hosts, so they may be anywhere.
			outbound.allowPrivate = config.Prefixes{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
			if verifier.Client, err = outbound.client(true); err != nil {
				return err
			}
			report = verifier.Hosts(cmd.Context(), origins)
		case len(args) == 0 && *trustFile != "":
			trust, err := listclient.ReadTrust(*trustFile)
			if err != nil {
				return err
			}
			if verifier.Client, err = outbound.client(trust.Registry.Local()); err != nil {
				return err
			}
			trust.Fixed = trust.Fixed || fixed
			report = verifier.Network(cmd.Context(), trust)
		default:
			return errors.New("give either forwarders, such as fwd.example.org, or --trust with a trust file")
		}
		printErr := printResult(cmd, report, report.Print)
		return errors.Join(printErr, exitForVerdict[report.Verdict]) // A finding sets the status even if it can't be printed.
	}
	return cmd
}

var exitForVerdict = map[pin.Verdict]error{pin.Differs: exitStatus(1), pin.Unreachable: exitStatus(2)}

func guessOrigins(args []string) (origins []wire.Origin, err error) {
	for _, text := range strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " ")) {
		origin, err := wire.GuessOrigin(text)
		if err != nil {
			return nil, err
		}
		origins = append(origins, origin)
	}
	if len(origins) == 0 {
		return nil, errors.New("give a forwarder, such as fwd.example.org")
	}
	return origins, nil
}

// progressTo reports about every tenth of the way.
func progressTo(cmd *cobra.Command) func(done, total int) {
	return func(done, total int) {
		if total > 1 && 10*done/total > 10*(done-1)/total {
			fmt.Fprintf(cmd.ErrOrStderr(), "checked %d of %d\n", done, total)
		}
	}
}
