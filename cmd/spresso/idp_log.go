package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/server/config"
	"github.com/fwdnet/spresso/internal/wire"
)

type logQuery struct {
	Email string
	Since time.Duration
}

// readLog is for an older release, which may be the command or the server.
var readLog = admin.Define("idp log", func(ctx context.Context, call admin.Call, query logQuery) ([]idp.Event, error) {
	return idp.NewAccounts(call.Store).Events(ctx, query.Email, time.Now().Add(-query.Since))
})

type logOrder struct {
	Query logQuery
	JSON  bool
}

var printLog = admin.Define("idp log print", func(ctx context.Context, call admin.Call, order logOrder) (struct{}, error) {
	printer := &partPrinter[idp.Event]{out: call.Output, asJSON: order.JSON, cells: eventCells}
	since := time.Now().Add(-order.Query.Since)
	if err := idp.NewAccounts(call.Store).WalkEvents(ctx, order.Query.Email, since, printer.print); err != nil {
		return struct{}{}, err
	}
	return struct{}{}, printer.end()
})

func eventCells(e idp.Event) []string {
	return []string{e.Time.Format(time.RFC3339), e.Kind, wire.Reveal(e.Email), wire.Reveal(e.By), e.IP, wire.Reveal(e.Detail)}
}

func idpLogCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "log [ADDRESS]", Short: "Print the security log of sign-ins and account changes", Args: cobra.MaximumNArgs(1)}
	cmd.Example = "spresso idp log mira@example.org --since 7d"
	data := addDataFlags(cmd, "idp")
	query := logQuery{Since: 90 * 24 * time.Hour}
	cmd.Flags().Var((*config.Duration)(&query.Since), "since", "how far to go back, such as 12h or 7d; for the whole log, give your --keep-log")
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			query.Email = args[0]
		}
		_, err := printLog.Do(cmd.Context(), data.client(cmd), logOrder{query, wantsJSON(cmd)})
		if !errors.Is(err, admin.ErrOtherRelease) {
			return err
		}
		events, err := readLog.Do(cmd.Context(), data.client(cmd), query)
		if err != nil {
			return err
		}
		return printRows(cmd, events, "", eventCells)
	}
	return cmd
}
