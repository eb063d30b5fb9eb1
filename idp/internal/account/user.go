package account

import (
	"log/slog"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/wire"
)

// A User converts to and from idp.User.
type User struct {
	Email    string   `json:"email"`
	Name     string   `json:"name"`
	Groups   []string `json:"groups,omitempty"`
	Disabled bool     `json:"disabled,omitempty"`
}

// Normal returns a new user as stored, or says what is wrong. The address stays as it is.
func (u User) Normal() (User, error) {
	u.Name = strings.TrimSpace(u.Name)
	u.Groups = NormalGroups(u.Groups)
	return u, wire.Attributes{Name: u.Name, Groups: u.Groups}.CheckNew()
}

// NormalGroups trims and sorts groups, and leaves out the empty and the repeated.
func NormalGroups(groups []string) (normal []string) {
	for _, group := range groups {
		if group = strings.TrimSpace(group); group != "" {
			normal = append(normal, group)
		}
	}
	slices.Sort(normal)
	return slices.Compact(normal)
}

// Usable returns the name and groups that another service gave, less what no assertion
// can carry. That service has its own rules, and one odd group must not lock its members out.
func Usable(name string, groups []string, log *slog.Logger) wire.Attributes {
	usable := wire.Attributes{Name: strings.TrimSpace(name)}
	problem := usable.Check()
	if problem != nil {
		usable.Name = ""
	}
	for _, group := range NormalGroups(groups) {
		more := wire.Attributes{Groups: append(usable.Groups, group)}
		if err := more.Check(); err != nil {
			problem = err
		} else {
			usable.Groups = more.Groups
		}
	}
	if problem != nil {
		log.Warn("part of a user's name or groups from a directory or an upstream is left out", "error", problem)
	}
	return usable
}

// Shared returns what a site may get. A stored or a directory's name can have
// hidden characters. So can a group, but without them it could be another group.
func (u User) Shared() wire.Attributes {
	return wire.Attributes{Name: wire.WithoutHidden(u.Name), Groups: u.Groups}
}

// Shown returns the same for the user to read.
func (u User) Shown() wire.Attributes {
	shown := u.Shared()
	shown.Groups = slices.Clone(shown.Groups)
	for i, group := range shown.Groups {
		shown.Groups[i] = wire.Reveal(group)
	}
	return shown
}

// ForSites adds the upstream's groups, which count for nothing at the provider itself.
// Empty Groups tell a site that the user has none, and nil ones tell it nothing.
func (a Account) ForSites() User {
	user := a.User
	if a.Upstream != nil {
		all := slices.Concat(user.Groups, a.Upstream.Groups)
		user.Groups = NormalGroups(all[:min(len(all), wire.MaxGroups)])
	}
	hasUnlisted := a.Upstream != nil && a.Upstream.GroupsLeftOut
	if user.Groups == nil && !hasUnlisted {
		user.Groups = []string{}
	}
	return user
}

// An Identity is a person as an upstream knows them. It converts from idp.Identity.
type Identity struct {
	Issuer  string   `json:"issuer,omitempty"`
	Subject string   `json:"subject,omitempty"`
	Name    string   `json:"name,omitempty"`
	Groups  []string `json:"groups,omitempty"`

	GroupsLeftOut bool `json:"groups_left_out,omitempty"`
}

// Key is the same for one person, whatever their address.
func (i Identity) Key() string { return token.Hash(i.Issuer + " " + i.Subject) }

// IsBoundTo reports whether the account is that person's.
func (a Account) IsBoundTo(person Identity) bool {
	return a.Upstream != nil && a.Upstream.Key() == person.Key()
}
