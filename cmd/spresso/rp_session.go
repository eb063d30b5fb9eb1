package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
)

// listSessions is for an older release, which may be the command or the server.
var listSessions = admin.Define("rp session list", func(ctx context.Context, call admin.Call, who string) ([]rp.ListedSession, error) {
	return rp.ListSessions(ctx, call.Store, who)
})

type sessionQuery struct {
	Who  string `json:"who"`
	JSON bool   `json:"json"`
}

var printSessions = admin.Define("rp session print", func(ctx context.Context, call admin.Call, query sessionQuery) (struct{}, error) {
	printer := &partPrinter[rp.ListedSession]{out: call.Output, asJSON: query.JSON, heading: sessionHeading, cells: sessionCells}
	if err := rp.WalkSessions(ctx, call.Store, query.Who, printer.print); err != nil {
		return struct{}{}, err
	}
	if printer.parts > 1 {
		fmt.Fprintln(call.Progress, "note: so long a list is sorted only in parts")
	}
	return struct{}{}, printer.end()
})

var endSessions = admin.Define("rp session end", func(ctx context.Context, call admin.Call, who string) (string, error) {
	ended, err := rp.EndSessions(ctx, call.Store, who)
	switch ended {
	case 0: // A typing error must not pass for success.
		return fmt.Sprintf("%s has no session; check its spelling with spresso rp session list", wire.Reveal(who)), err
	case 1:
		return "ended 1 session of " + wire.Reveal(who), err
	}
	return fmt.Sprintf("ended %d sessions of %s", ended, wire.Reveal(who)), err
})

func rpSessionCommand() *cobra.Command {
	return group("session", "List and end users' sessions", sessionListCommand(),
		oneArgumentCommand("rp", "end ADDRESS|@DOMAIN", "Sign out an address or a domain, in every browser and app", endSessions))
}

func sessionListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list [ADDRESS|@DOMAIN]", Short: "List who is signed in", Args: cobra.MaximumNArgs(1)}
	data := addDataFlags(cmd, "rp")
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := sessionQuery{Who: strings.Join(args, "")}
		query.JSON = wantsJSON(cmd)
		_, err := printSessions.Do(cmd.Context(), data.client(cmd), query)
		if !errors.Is(err, admin.ErrOtherRelease) {
			return err
		}
		sessions, err := listSessions.Do(cmd.Context(), data.client(cmd), query.Who)
		if err != nil {
			return err
		}
		return printRows(cmd, sessions, sessionHeading, sessionCells)
	}
	return cmd
}

const sessionHeading = "ADDRESS\tSIGNED IN\tMETHOD\tSITE"

func sessionCells(s rp.ListedSession) []string {
	cells := []string{wire.Reveal(s.Email), s.SignedInAt.UTC().Format(time.RFC3339), string(s.Method), s.Site}
	if s.Expired {
		cells = append(cells, "(expired; an app has offline access)")
	}
	return cells
}
