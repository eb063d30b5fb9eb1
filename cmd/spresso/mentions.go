package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/server/config"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/internal/wire"
)

// After an erasure or a change of address, the operator is told which settings still hold the old one.
// A site's rules decide who gets in, so they are read as the server reads them, from whatever source.
// A provider has no such rules, and its file is only searched as text.

// settingsThatMention says in sentences which lines of the command's config file have one of the
// addresses, or an alias of it. It quotes no line, which could hold a secret.
func settingsThatMention(cmd *cobra.Command, addresses ...string) (sentences []string) {
	path := cmd.Flag("config").Value.String()
	text, err := config.ReadFile(path)
	if err != nil {
		return []string{"No config file was read, so look for the address in the server's settings yourself."}
	}
	for i, line := range strings.Split(text, "\n") {
		if slices.ContainsFunc(addresses, func(email string) bool { return mentions(line, wire.Address(email)) }) {
			sentences = append(sentences, fmt.Sprintf("Line %d of %s still mentions the address.", i+1, path))
		}
	}
	return sentences
}

func mentions(line string, email wire.Address) bool {
	return slices.ContainsFunc(address.Words(line), func(word string) bool {
		found, err := wire.ParseAddress(strings.Trim(word[strings.LastIndex(word, "=")+1:], "#'."))
		return err == nil && address.Alike(found, email)
	})
}

// naming returns the settings that name an address, in any spelling.
func (r siteRules) naming(email string) (lines []string, err error) {
	groups, err := access.ParseGroups(r.Groups)
	if err != nil {
		return nil, err
	}
	for _, name := range groups.Naming(email) {
		lines = append(lines, fmt.Sprintf("the group %s in [groups]", name))
	}
	const keepsOut = ", which keeps it out only while it stays"
	add := func(key string, rules []string, where string) {
		for _, rule := range access.Naming(rules, email) {
			lines = append(lines, fmt.Sprintf("%s %q %s", key, rule, where))
		}
	}
	add("deny", r.Deny, "for the whole site"+keepsOut)
	for _, app := range r.Apps {
		add("allow", app.Allow, "for "+app.Name)
		add("deny", app.Deny, "for "+app.Name+keepsOut)
	}
	return lines, nil
}

// printNamingRules names the settings that still hold an address.
func printNamingRules(call admin.Call, order siteUserOrder) error {
	rules, err := rulesInForce(call, order.Rules)
	if errors.Is(err, errNoRules) {
		_, err := fmt.Fprintln(call.Output, "The settings may still name the address; they were not searched, for want of --config.")
		return err
	}
	lines, err := rules.naming(string(order.Email))
	if err != nil {
		return fmt.Errorf("that is done, but the settings can't be searched for the address: %w", err)
	}
	if len(lines) == 0 {
		return nil
	}
	_, err = fmt.Fprintf(call.Output, "These settings still name %s:\n  %s\n", wire.Reveal(string(order.Email)), strings.Join(lines, "\n  "))
	return err
}
