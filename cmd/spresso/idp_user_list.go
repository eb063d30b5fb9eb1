package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/wire"
)

// listUsers is for an older release, which may be the command or the server.
var listUsers = admin.Define("idp user list", func(ctx context.Context, call admin.Call, _ struct{}) ([]idp.Status, error) {
	return idp.NewAccounts(call.Store).Statuses(ctx)
})

type userQuery struct{ Long, JSON bool }

func (q userQuery) cells(user idp.Status) []string {
	if q.Long {
		return longRow(user)
	}
	notes := strings.Join(user.Groups, ", ")
	if user.Disabled {
		notes = "(disabled) " + notes
	}
	return []string{wire.Reveal(user.Email), wire.Reveal(user.Name), wire.Reveal(notes)}
}

var printUsers = admin.Define("idp user print", func(ctx context.Context, call admin.Call, query userQuery) (struct{}, error) {
	printer := &partPrinter[idp.Status]{out: call.Output, asJSON: query.JSON, cells: query.cells}
	if err := idp.NewAccounts(call.Store).WalkStatuses(ctx, printer.print); err != nil {
		return struct{}{}, err
	}
	return struct{}{}, printer.end()
})

func userListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the accounts", Args: cobra.NoArgs}
	data := addDataFlags(cmd, "idp")
	addJSONFlag(cmd)
	var query userQuery
	cmd.Flags().BoolVar(&query.Long, "long", false, "also print each user's state, ways of signing in and last sign-in")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		query.JSON = wantsJSON(cmd)
		_, err := printUsers.Do(cmd.Context(), data.client(cmd), query)
		if !errors.Is(err, admin.ErrOtherRelease) {
			return err
		}
		users, err := listUsers.Do(cmd.Context(), data.client(cmd), struct{}{})
		if err != nil {
			return err
		}
		return printRows(cmd, users, "", query.cells)
	}
	return cmd
}

func longRow(user idp.Status) []string {
	last := "-"
	if !user.LastSignIn.IsZero() {
		last = user.LastSignIn.Format(time.RFC3339)
	}
	return []string{wire.Reveal(user.Email), wire.Reveal(user.Name), user.State, strings.Join(user.Factors, "+"), last, wire.Reveal(strings.Join(user.Groups, ", "))}
}
