package main

import (
	"errors"
	"fmt"
	"net"
	"path"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/address"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/doctor"
	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [DOMAIN|ORIGIN] [--trust FILE]",
		Short: "Check a deployment from outside, and say how to fix it",
		Example: `spresso doctor example.org
spresso doctor wiki.example.org --trust trust.txt`,
		Long: `Check a deployment from outside, and say how to fix it.

Name a mail domain, site, stand-in, forwarder or registry. An email address or any URL will do.
The exit status is 0 if nothing needs fixing, 1 if something does,
and 2 if something could not be checked.`,
		Annotations: map[string]string{reportsFindings: ""},
	}
	var c doctor.Config
	var from string
	cmd.Flags().StringVar(&c.TrustFile, "trust", "", "check this trust `FILE` and its list")
	addFollowFlag(cmd, &c.FixedTrust)
	cmd.Flags().StringVar(&c.Prefix, "prefix", "/spresso/", "the `PATH` at which a site's login is mounted")
	cmd.Flags().StringVar(&from, "smtp-from", "", "check the SPF, DKIM and DMARC records for this sender's `ADDRESS`")
	cmd.Flags().StringVar(&c.Mail.Selector, "dkim-selector", "", "the `NAME` of its DKIM key: s= in a mail's DKIM-Signature header")
	strict := cmd.Flags().Bool("strict", false, "exit with 1 on a warning too, as a scheduled check should")
	addJSONFlag(cmd)
	outbound := addOutboundFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var local bool
		switch {
		case len(args) == 1:
			if c.Origin, err = doctor.ParseTarget(args[0]); err != nil {
				return err
			}
			local = c.Origin.Local()
		case len(args) == 0 && c.TrustFile != "":
			trust, err := listclient.ReadTrust(c.TrustFile)
			local = err == nil && trust.Registry.Local() // The report has the error.
		default:
			return errors.New("give one domain or origin, such as corp.example, or --trust with a trust file, or both")
		}
		if c.Client, err = outbound.client(local); err != nil {
			return err
		}
		if from != "" || c.Mail.Selector != "" {
			if c.Mail.From, err = address.Typed(from); err != nil {
				return fmt.Errorf("give --smtp-from the sender's address: %w", err)
			}
		}
		if outbound.proxy == "" && !local {
			c.Mail.LookupTXT = net.DefaultResolver.LookupTXT
		}
		c.Prefix = strings.TrimSuffix(path.Join("/", c.Prefix), "/") + "/"
		c.Now = time.Now()
		report := doctor.Run(cmd.Context(), c)
		exit := exitForStatus[report.Status]
		if *strict && report.Status == doctor.Warning {
			exit = exitStatus(1)
		}
		printErr := printResult(cmd, report, report.Print)
		return errors.Join(printErr, exit) // A finding sets the status even if it can't be printed.
	}
	return cmd
}

var exitForStatus = map[doctor.Status]error{doctor.Problem: exitStatus(1), doctor.Unchecked: exitStatus(2)}
