package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/rp/oidc"
)

// A siteUserOrder is for a command that changes what a site holds about an address.
type siteUserOrder struct {
	Email, NewEmail wire.Address
	Rules           *siteRules
	InDatabase      bool
}

var eraseSiteUser = admin.Define("rp user erase", func(ctx context.Context, call admin.Call, order siteUserOrder) (struct{}, error) {
	erased, err := rp.Erase(ctx, call.Store, string(order.Email))
	if err != nil {
		return struct{}{}, fmt.Errorf("the erasure may be incomplete, so run it again: %w", err)
	}
	email := wire.Reveal(string(order.Email))
	if erased.Sessions+erased.LogEntries+erased.MailCodes == 0 { // That is usual with no log, and so no error.
		fmt.Fprintf(call.Output, "This site has no session, log entry or mailed code of %s; check its spelling.\n", email)
	} else {
		fmt.Fprintf(call.Output, "Erased %s. Sessions: %d, log entries: %d, mailed codes: %d.\n", email, erased.Sessions, erased.LogEntries, erased.MailCodes)
	}
	if len(erased.Spellings) > 0 {
		fmt.Fprintf(call.Output, "Other spellings of it are still held; erase each: %s\n", wire.Reveal(strings.Join(erased.Spellings, " ")))
	}
	fmt.Fprintln(call.Output, "The address can sign in again, unless a rule denies it.")
	fmt.Fprintln(call.Output, beyondErasure(order.InDatabase, "the apps' own accounts and sessions", "the keyed hash that records a move", "its provider, or a stand-in"))
	return struct{}{}, printNamingRules(call, order)
})

var moveSiteUser = admin.Define("rp user move", func(ctx context.Context, call admin.Call, order siteUserOrder) (struct{}, error) {
	ended, err := oidc.Move(ctx, call.Store, string(order.Email), string(order.NewEmail))
	if err != nil {
		return struct{}{}, err
	}
	from := wire.Reveal(string(order.Email))
	to := wire.Reveal(string(order.NewEmail))
	fmt.Fprintf(call.Output, "Moved %s to %s. Sessions ended: %d.\n", from, to, ended)
	if ended == 0 {
		fmt.Fprintf(call.Output, "%s wasn't signed in, so check its spelling. A move the other way undoes this.\n", from)
	}
	fmt.Fprintln(call.Output, "OpenID Connect apps know the new address by the old one's sub. An app that goes by the address,\n"+
		"as each behind the gateway does, needs the change made there too.")
	return struct{}{}, printNamingRules(call, order)
})

func rpUserCommand() *cobra.Command {
	return group("user", "Erase a user, or move one to a new address",
		siteUserCommand("erase ADDRESS", "Remove all that the site holds about an address", eraseSiteUser,
			"This removes the sessions and log entries of %s for good"),
		siteUserCommand("move OLD NEW", "Give a new address the accounts of an old one, in OpenID Connect apps", moveSiteUser,
			"This gives the accounts of %s to whoever has %s, and leaves behind any that the new address had"))
}

// siteUserCommand takes an address for each word of use after the first. warning has a verb for each.
func siteUserCommand(use, short string, operation admin.Operation[siteUserOrder, struct{}], warning string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: exactArgs(strings.Count(use, " "))}
	data := addDataFlags(cmd, "rp")
	addYesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var addresses [2]wire.Address
		var shown []any
		for i, typed := range args {
			if addresses[i], err = address.Typed(typed); err != nil {
				return fmt.Errorf("%.100q: %w", typed, err)
			}
			shown = append(shown, wire.Reveal(string(addresses[i])))
		}
		rules, err := readSiteRules(cmd)
		if err != nil {
			return err
		}
		if err := confirm(cmd, fmt.Sprintf(warning, shown...)); err != nil {
			return err
		}
		_, err = operation.Do(cmd.Context(), data.client(cmd), siteUserOrder{addresses[0], addresses[1], rules, data.url != ""})
		return err
	}
	return cmd
}
