package main

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/server/config"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/internal/wire"
)

// siteRules are the settings that say who gets in. They travel to a running server, so they hold no secret.
type siteRules struct {
	StandIn             string
	HasMail, AlwaysMail bool

	Groups map[string][]string
	Deny   []string
	Apps   []appRules
}

type appRules struct {
	Name string // as the log has it
	access.Settings
}

func (f *siteFlags) rules(origin string) siteRules {
	c := f.config
	rules := siteRules{StandIn: c.StandIn, HasMail: f.mail.Host != "", AlwaysMail: c.AlwaysOfferEmail, Groups: c.Groups, Deny: c.Deny}
	for _, app := range f.apps.all(origin) {
		name := cmp.Or(app.Origin, "(no origin)")
		if parsed, err := wire.ParseOrigin(name); err == nil {
			name = parsed.Host()
		}
		rules.Apps = append(rules.Apps, appRules{name, access.Settings{
			Allow: app.Allow, Deny: app.Deny, Methods: app.Methods, GroupsFrom: f.apps.groupsFrom, RequireGroups: app.RequireGroups,
		}})
	}
	for _, client := range f.clients.clients {
		rules.Apps = append(rules.Apps, appRules{cmp.Or(client.ID, "(no id)"), access.Settings{
			Allow: client.Allow, Deny: client.Deny, Methods: client.Methods, GroupsFrom: f.apps.groupsFrom, RequireGroups: client.RequireGroups,
		}})
	}
	return rules
}

// needProviderGroups passes over a malformed rule, which its app reports.
func (r siteRules) needProviderGroups() bool {
	groups, _ := access.ParseGroups(r.Groups)
	return slices.ContainsFunc(r.Apps, func(app appRules) bool {
		policy, _ := access.NewPolicy(app.Settings, groups)
		return policy.NeedsProviderGroups()
	})
}

// readSiteRules returns the rules in an admin command's config file, or nil if it has none.
func readSiteRules(cmd *cobra.Command) (*siteRules, error) {
	path := cmd.Flag("config").Value.String()
	if path == "" {
		return nil, nil
	}
	reader := &cobra.Command{}
	flags := reader.Flags()
	flags.String("config", path, "")
	origin := flags.String("origin", "", "")
	site := &siteFlags{}
	site.addTo(reader)
	if err := config.Apply(flags, config.Union(flags, serverFlagsOf(cmd, "rp"))); err != nil {
		return nil, err
	}
	return new(site.rules(*origin)), nil
}

var errNoRules = errors.New("the rules are in the site's settings, and no server with them is running here; give its --config")

// rulesInForce prefers a running server's rules to those of the file, and says so if they differ.
func rulesInForce(call admin.Call, inFile *siteRules) (siteRules, error) {
	party, isRunning := call.Party.(siteParty)
	if !isRunning && inFile == nil {
		return siteRules{}, errNoRules
	}
	if !isRunning {
		return *inFile, nil
	}
	if inFile != nil && !reflect.DeepEqual(*inFile, party.rules) {
		fmt.Fprintln(call.Progress, "note: this goes by the running server's rules, which differ from the file's; spresso reload applies a changed file")
	}
	return party.rules, nil
}
