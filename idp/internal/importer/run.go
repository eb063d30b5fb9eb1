package importer

import (
	"context"
	"fmt"
	"hash"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/password"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/files/usercsv"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const addedKind = "account_imported"

// A run is one attempt at an import's transaction.
type run struct {
	Options
	Outcome
	tx    store.Tx
	added []string // addresses, whose spellings are stored last, in order

	logLifetime time.Duration

	adminGroup string
	admins     int // those of whom one must be left
	adminsLost int

	digest  hash.Hash
	remarks map[string]remark
}

// applyAll changes the accounts, unless it is a dry run. The rows are in order.
func (r *run) applyAll(ctx context.Context, rows *usercsv.Rows, report func(done int)) (err error) {
	if r.logLifetime, err = seclog.Retention.Get(r.tx); err != nil {
		return err
	}
	if err := r.survey(ctx, rows); err != nil {
		return err
	}
	for row := range rows.All() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := r.apply(row); err != nil {
			return err
		}
		report(r.Added + r.Updated + r.Unchanged)
	}
	return r.checkAdminIsLeft()
}

// finish stores the rows whose keys come after the accounts'.
func (r *run) finish(ctx context.Context) error {
	if r.Approve != nil {
		if err := r.Approve(r.Outcome); err != nil {
			return err
		}
	}
	if err := account.IndexSpellings(r.tx, r.added); err != nil {
		return err
	}
	return ctx.Err()
}

func (r *run) apply(row usercsv.Row) error {
	found, exists, err := account.Find(r.tx, row.Email)
	if err != nil {
		return err
	}
	isNew := !exists
	if isNew {
		found = account.New(account.User{Email: row.Email})
	}
	before := found
	wasDisabled := found.Disabled
	wasAdmin := found.IsAdmin(r.adminGroup)
	changes := slices.Concat(r.mergeProfile(&found, row, isNew), r.mergeHash(&found, row.Hash), r.mergeDisabled(&found, row.Disabled))
	if found.IsAdmin(r.adminGroup) && !wasAdmin {
		r.remark("made an admin, by the group "+r.adminGroup, found)
	}
	if wasAdmin && !slices.Contains(found.Groups, r.adminGroup) {
		r.remark("no longer an admin, as their row lacks the group "+r.adminGroup, found)
	}
	if found.Disabled && !wasDisabled && !r.DryRun {
		if err := account.DisableTags(r.tx, wire.Address(row.Email), found.ID, r.Actor); err != nil {
			return err
		}
	}
	if wasDisabled && !found.Disabled && !r.DryRun {
		if err := found.Enable(r.tx, r.Actor); err != nil {
			return err
		}
	}

	event := r.Actor.Event(addedKind, row.Email)
	switch {
	case isNew:
		r.Added++
		r.added = append(r.added, found.Email)
		if !found.HasPassword() && !found.Disabled {
			remedy := "`spresso idp user invite`"
			if r.Actor.Admin != nil {
				remedy = "an invitation"
			}
			r.remark("without a password, and so in need of "+remedy, found)
		}
	case len(changes) > 0:
		r.Updated++
		event.Kind = "account_updated"
	default:
		r.Unchanged++
		return nil
	}
	event.Detail = strings.Join(changes, "; ")
	return r.save(before, found, event)
}

func (r *run) save(before, after account.Account, event seclog.Event) error {
	fmt.Fprintf(r.digest, "%q %q %q\n", event.Kind, event.Email, event.Detail)
	r.ChangeCount++
	if len(r.Changes) < r.MaxChanges {
		r.Changes = append(r.Changes, event)
	}
	if r.isNeededAdmin(before) && !after.IsAdmin(r.adminGroup) {
		r.adminsLost++
	}
	newlyDisabled := after.Disabled && !before.Disabled
	if newlyDisabled {
		r.Disabled++
	}
	if r.DryRun {
		return nil
	}
	if newlyDisabled && event.Kind != addedKind {
		if err := after.Disable(r.tx); err != nil {
			return err
		}
	}
	if err := account.Rows.Put(r.tx, after.Key(), after); err != nil {
		return err
	}
	return event.RecordFor(r.tx, r.logLifetime)
}

func (r *run) mergeProfile(found *account.Account, row usercsv.Row, isNew bool) (changes []string) {
	describe := func(what, from, to string) {
		if !isNew {
			to = seclog.Change(from, to)
		}
		changes = append(changes, what+": "+to)
	}
	user := found.User
	if row.Name != nil && *row.Name != user.Name {
		user.Name = *row.Name
		describe("name", found.Name, user.Name)
	}
	if row.Groups != nil && !slices.Equal(*row.Groups, user.Groups) {
		user.Groups = *row.Groups
		describe("groups", strings.Join(found.Groups, ", "), strings.Join(user.Groups, ", "))
	}
	if found.IsExternal() && len(changes) > 0 {
		r.remark("name and groups left as the directory has them", *found)
		return nil
	}
	found.Name = user.Name
	found.SetGroups(user.Groups, r.adminGroup)
	return changes
}

// mergeHash fills an account that has no credentials, or only an earlier import's.
func (r *run) mergeHash(found *account.Account, given string) (changes []string) {
	earlier, imported := strings.CutPrefix(found.PasswordHash, password.ImportedMark)
	if given == "" || given == earlier {
		return nil
	}
	hasOwnPassword := found.HasPassword() && !imported
	if hasOwnPassword || found.HasSecondFactor() {
		r.remark("password hash skipped, as they have credentials of their own", *found)
		return nil
	}
	found.PasswordHash = password.ImportedMark + given
	return []string{"password"}
}

func (r *run) mergeDisabled(found *account.Account, disabled *bool) (changes []string) {
	if disabled == nil || *disabled == found.Disabled {
		return nil
	}
	found.Disabled = *disabled
	if found.Disabled {
		r.remark("disabled, as the file says", *found)
		return []string{"disabled"}
	}
	r.remark("enabled again, as the file says", *found)
	return []string{"enabled"}
}

// A remark sums up the users that it is about.
type remark struct {
	first []string
	more  int
}

func (r *run) remark(text string, about account.Account) {
	const named = 3
	fmt.Fprintf(r.digest, "%q %q\n", text, about.Email)
	users := r.remarks[text]
	if len(users.first) < named {
		users.first = append(users.first, about.Email)
	} else {
		users.more++
	}
	r.remarks[text] = users
}

func (r *run) notices() (notices []string) {
	for _, text := range slices.Sorted(maps.Keys(r.remarks)) {
		users := r.remarks[text]
		notice := text + ": " + strings.Join(users.first, ", ")
		if users.more > 0 {
			notice += fmt.Sprintf(" and %d more", users.more)
		}
		notices = append(notices, notice)
	}
	return notices
}
