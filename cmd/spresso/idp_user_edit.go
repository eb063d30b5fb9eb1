package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/wire"
)

// accountsOf prefers a running provider's, which can ask the directory.
func accountsOf(call admin.Call) *idp.Accounts {
	if provider, running := call.Party.(*idp.Provider); running {
		return provider.Accounts()
	}
	return idp.NewAccounts(call.Store)
}

func accountOperation(name, done string, run func(*idp.Accounts, context.Context, string) error) admin.Operation[string, string] {
	return admin.Define("idp user "+name, func(ctx context.Context, call admin.Call, typed string) (string, error) {
		email, err := accountsOf(call).Address(ctx, typed)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf(done, wire.Reveal(email)), run(accountsOf(call), ctx, email)
	})
}

var disableUser = admin.Define("idp user disable", func(ctx context.Context, call admin.Call, typed string) (string, error) {
	return disableAndTell(ctx, accountsOf(call), typed)
})

// With a directory, or at a stand-in, any address can be disabled, so a typing error must not pass for success.
func disableAndTell(ctx context.Context, accounts *idp.Accounts, typed string) (string, error) {
	email, err := accounts.Address(ctx, typed)
	if err != nil {
		return "", err
	}
	done := "disabled " + wire.Reveal(email)
	known, err := accounts.Has(ctx, email)
	if err != nil {
		return "", err
	}
	if !known {
		done += ", but as far as the store shows, nobody has signed in under that address; check its spelling"
	}
	return done, accounts.Disable(ctx, email)
}

var (
	enableUser  = accountOperation("enable", "enabled %s", (*idp.Accounts).Enable)
	signOutUser = accountOperation("sign-out", "ended the sessions of %s; those at sites last until they expire", (*idp.Accounts).EndSessions)
	unbindUser  = accountOperation("unbind", "unbound %s; whoever its upstream next signs in at this address gets the account", (*idp.Accounts).Unbind)
	removeUser  = accountOperation("remove", "removed %s; whoever is given this address next inherits its accounts at every site", (*idp.Accounts).Remove)
)

func addProfileFlags(cmd *cobra.Command) *idp.User {
	user := &idp.User{}
	cmd.Flags().StringVar(&user.Name, "name", "", "the person's full `NAME`")
	cmd.Flags().StringSliceVar(&user.Groups, "groups", nil, "the person's groups, as a `LIST` with commas")
	return user
}

type profileChange struct {
	idp.User
	SetName, SetGroups bool
}

var setUser = admin.Define("idp user set", func(ctx context.Context, call admin.Call, c profileChange) (string, error) {
	accounts := accountsOf(call)
	email, err := accounts.Address(ctx, c.Email)
	if err != nil {
		return "", err
	}
	// Check the name first, so that a refusal changes nothing.
	if err := (wire.Attributes{Name: c.Name}).CheckNew(); err != nil {
		return "", err
	}
	if c.SetGroups {
		if err := accounts.SetGroups(ctx, email, c.Groups); err != nil {
			return "", err
		}
	}
	if c.SetName {
		if err := accounts.SetName(ctx, email, c.Name); err != nil {
			return "", err
		}
	}
	return email, nil
})

func userSetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "set ADDRESS", Short: "Change a user's name or groups", Args: exactArgs(1)}
	cmd.Example = "spresso idp user set mira@example.org --groups staff,admins"
	data := addDataFlags(cmd, "idp")
	user := addProfileFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		user.Email = args[0]
		change := profileChange{*user, cmd.Flags().Changed("name"), cmd.Flags().Changed("groups")}
		if !change.SetName && !change.SetGroups {
			return errors.New(`give --name, --groups or both; --groups "" removes all groups`)
		}
		email, err := setUser.Do(cmd.Context(), data.client(cmd), change)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "changed", wire.Reveal(email))
		return err
	}
	return cmd
}
