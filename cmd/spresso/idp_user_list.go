package main

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/admin"
)

var listUsers = admin.Define("idp user list", func(ctx context.Context, call admin.Call, _ struct{}) ([]idp.User, error) {
	return idp.NewAccounts(call.Store).List(ctx)
})

func userListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the accounts", Args: cobra.NoArgs}
	data := addDataFlags(cmd, "idp")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		users, err := listUsers.Do(cmd.Context(), data.client(cmd), struct{}{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, append([]idp.User{}, users...)) // [] rather than null
		}
		columns := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		for _, user := range users {
			notes := strings.Join(user.Groups, ", ")
			if user.Disabled {
				notes = "(disabled) " + notes
			}
			fmt.Fprintln(columns, strings.TrimRight(user.Email+"\t"+user.Name+"\t"+notes, "\t "))
		}
		return columns.Flush()
	}
	return cmd
}
