package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/server/config"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
)

type siteLogQuery struct {
	Who, App string
	Since    time.Time
	JSON     bool
}

var printSiteLog = admin.Define("rp log", func(ctx context.Context, call admin.Call, query siteLogQuery) (struct{}, error) {
	printer := &partPrinter[rp.LogEntry]{out: call.Output, asJSON: query.JSON, heading: "TIME\tADDRESS\tMETHOD\tAPP\tRESULT", cells: siteLogCells}
	err := rp.WalkLog(ctx, call.Store, query.Who, query.Since, func(part []rp.LogEntry) error {
		if query.App != "" {
			part = slices.DeleteFunc(part, func(e rp.LogEntry) bool { return !strings.EqualFold(e.App, query.App) })
		}
		if len(part) == 0 {
			return nil
		}
		return printer.print(part)
	})
	if err != nil {
		return struct{}{}, err
	}
	party, isRunning := call.Party.(siteParty)
	if isRunning && !party.keepsLog {
		fmt.Fprintln(call.Progress, "note: the log is off; set keep-log, such as 90d, to turn it on")
	} else if printer.parts == 0 {
		fmt.Fprintln(call.Progress, "note: nothing matches; a site logs only while keep-log is set, and --for-app takes a name exactly as the log has it")
	}
	return struct{}{}, printer.end()
})

func siteLogCells(e rp.LogEntry) []string {
	result := "let in"
	if e.Refusal != "" {
		result = "refused: " + cmp.Or(refusalWords[access.Refusal(e.Refusal)], wire.Reveal(e.Refusal))
	} else if e.App == "" {
		result = "signed in at " + e.Site
	}
	return []string{e.Time.Format(time.RFC3339), wire.Reveal(e.Email), e.Method, wire.Reveal(cmp.Or(e.App, "-")), result}
}

func rpLogCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "log [ADDRESS|@DOMAIN]", Short: "Print the log of sign-ins and refusals", Args: cobra.MaximumNArgs(1)}
	cmd.Example = "spresso rp log mira@example.org --since 7d"
	data := addDataFlags(cmd, "rp")
	var query siteLogQuery
	var since config.Duration
	cmd.Flags().Var(&since, "since", "how far to go back, such as 12h or 7d (default: to the start)")
	cmd.Flags().StringVar(&query.App, "for-app", "", "only the entries of the app with this host or client `ID`")
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query.Who = strings.Join(args, "")
		query.JSON = wantsJSON(cmd)
		if since != 0 {
			query.Since = time.Now().Add(-time.Duration(since))
		}
		_, err := printSiteLog.Do(cmd.Context(), data.client(cmd), query)
		return err
	}
	return cmd
}
