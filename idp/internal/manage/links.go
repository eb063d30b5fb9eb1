package manage

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// ErrOwnAccess refuses an admin a change that could leave no admin.
var ErrOwnAccess = web.Refusef(http.StatusConflict, "own_access",
	"Nothing was changed, because it would end or reset your own access as an admin. Another admin can do that.")

// Invite returns the path of a link with which a user sets up their account, or "" if they sign in at an upstream.
func (a Accounts) Invite(ctx context.Context, user account.User, lifetime time.Duration) (path string, err error) {
	invitees, err := a.typedInvitees(ctx, []account.User{user}, lifetime)
	if err != nil {
		return "", err
	}
	invited := invitees[0]
	if err := a.Store.Update(ctx, func(tx store.Tx) error { return a.invite(tx, invited, lifetime) }); err != nil {
		return "", err
	}
	if invited.secret == "" {
		return "", nil
	}
	return account.LinkPath(invited.secret), nil
}

// An invitee is a user in normal form, with the secret of their link unless they get none.
type invitee struct {
	account.User
	secret string
}

// invite ends any earlier link.
func (a Accounts) invite(tx store.Tx, user invitee, lifetime time.Duration) error {
	before, existed, err := account.Find(tx, user.Email)
	if err != nil {
		return err
	}
	found, err := asInvited(before, existed, user.User)
	if err != nil {
		return err
	}
	if existed {
		if err := seclog.RecordAll(tx, a.profileEvents(user.Email, before.User, found.User)); err != nil {
			return err
		}
	}
	found.Link = ""
	if user.secret != "" {
		if err := a.issueLink(tx, &found, user.secret, lifetime); err != nil {
			return err
		}
	}
	if err := found.Put(tx); err != nil {
		return err
	}
	event := a.Actor.Event("account_invited", user.Email)
	event.Detail = strings.Join(user.Groups, ", ")
	return event.Record(tx)
}

// asInvited returns what account.Find found, as an invitation would leave it. It takes no group away.
func asInvited(found account.Account, exists bool, user account.User) (account.Account, error) {
	if !exists {
		return account.New(user), nil
	}
	if found.HasCredentials() {
		return found, fmt.Errorf("%s can already sign in; to start afresh, make a reset link", user.Email)
	}
	if user.Name != "" {
		found.Name = user.Name
	}
	if user.Groups == nil {
		return found, nil
	}
	joined, err := account.User{Groups: slices.Concat(found.Groups, user.Groups)}.Normal()
	if err != nil {
		return found, fmt.Errorf("%s: %w", user.Email, err)
	}
	found.Groups = joined.Groups
	return found, nil
}

// Reset returns the path of a link for a user who is locked out.
func (a Accounts) Reset(ctx context.Context, email string, lifetime time.Duration) (path string, err error) {
	secret := rand.Text()
	err = a.edit(ctx, a.Actor.Event("reset_link_made", email), func(tx store.Tx, found *account.Account) error {
		if a.Actor.Is(*found) {
			return ErrOwnAccess
		}
		return a.issueLink(tx, found, secret, lifetime)
	})
	if err != nil {
		return "", err
	}
	return account.LinkPath(secret), nil
}

// CancelLink ends a user's invitation or reset link.
func (a Accounts) CancelLink(ctx context.Context, email string) error {
	return a.edit(ctx, a.Actor.Event("link_cancelled", email), func(_ store.Tx, found *account.Account) error {
		if found.Link == "" {
			return fmt.Errorf("%s has no link to cancel", found.Email)
		}
		found.Link = ""
		return nil
	})
}

func checkLink(found account.Account, lifetime time.Duration) error {
	if found.Disabled {
		return fmt.Errorf("%s is disabled; enable the account first", found.Email)
	}
	if lifetime <= 0 || lifetime > account.MaxLinkLifetime {
		return errors.New("a link's lifetime must be above zero and at most 30 days")
	}
	return nil
}

func (a Accounts) issueLink(tx store.Tx, found *account.Account, secret string, lifetime time.Duration) error {
	if err := checkLink(*found, lifetime); err != nil {
		return err
	}
	return found.IssueLink(tx, secret, time.Now().Add(lifetime), a.Actor)
}
