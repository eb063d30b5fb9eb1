package manage

// Inviting many users at once.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// InviteOptions are those of idp.InviteOptions, which documents them.
type InviteOptions struct {
	Origin              string
	Lifetime            time.Duration
	All, Send           bool
	Mailer              mail.Mailer
	Language, Languages string
}

// An Invitation converts to idp.Invitation, which documents the fields.
type Invitation struct {
	Email, Name string
	Link        string
	Problem     string
	Upstream    bool
}

const (
	invitationsPerUpdate = 500
	maxUnclearRefusals   = 10 // with no mail accepted in between; that many are an outage
)

// InviteMany invites nobody if one of the users can't be invited. It gives
// report the invitations that it has made, some at a time, and stops at its error.
func (a Accounts) InviteMany(ctx context.Context, users []account.User, options InviteOptions, report func([]Invitation) error) error {
	origin, err := wire.ParseOrigin(options.Origin)
	if err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	round := invitationRound{Accounts: a, origin: origin, lifetime: options.Lifetime, report: report}
	if options.Send {
		sender, err := a.invitationSender(ctx, origin, options)
		if err != nil {
			return err
		}
		round.sender = &sender
	}
	named, err := a.typedInvitees(ctx, users, options.Lifetime)
	if err != nil {
		return fmt.Errorf("nobody was invited: %w", err)
	}
	if err := round.inviteEach(ctx, named); err != nil || !options.All {
		return err
	}
	isNamed := func(user account.User) bool {
		_, found := slices.BinarySearchFunc(named, user.Email, compareEmail)
		return found
	}
	return a.WalkUninvited(ctx, func(waiting, atUpstream []account.User) error {
		return round.inviteWaiting(ctx, slices.DeleteFunc(waiting, isNamed), slices.DeleteFunc(atUpstream, isNamed))
	})
}

// An invitationRound is one call of InviteMany.
type invitationRound struct {
	Accounts
	origin   wire.Origin
	lifetime time.Duration
	sender   *invitationSender // nil unless the links are mailed
	report   func([]Invitation) error
	unclear  int // refusals since the last mail that was accepted
}

func (r *invitationRound) inviteWaiting(ctx context.Context, waiting, atUpstream []account.User) error {
	var passed []Invitation
	for _, user := range atUpstream {
		passed = append(passed, Invitation{Email: user.Email, Upstream: true})
	}
	if len(passed) > 0 {
		if err := r.report(passed); err != nil {
			return err
		}
	}
	if len(waiting) == 0 {
		return nil
	}
	users, err := r.invitees(ctx, waiting, r.lifetime)
	if err != nil {
		return fmt.Errorf("%s and those after them were not invited: %w", waiting[0].Email, err)
	}
	return r.inviteEach(ctx, users)
}

func (r *invitationRound) inviteEach(ctx context.Context, users []invitee) error {
	if r.sender != nil {
		for _, user := range users {
			if err := r.mailAndInvite(ctx, user); err != nil {
				return err
			}
		}
		return nil
	}
	for batch := range slices.Chunk(users, invitationsPerUpdate) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := r.storeInvitations(ctx, r.lifetime, batch...); err != nil {
			return err
		}
		var made []Invitation
		for _, user := range batch {
			made = append(made, user.invitation(r.origin))
		}
		if err := r.report(made); err != nil {
			return err
		}
	}
	return nil
}

func compareEmail(user invitee, email string) int { return strings.Compare(user.Email, email) }

func (user invitee) invitation(origin wire.Origin) Invitation {
	if user.secret == "" {
		return Invitation{Email: user.Email, Name: user.Name, Upstream: true}
	}
	return Invitation{Email: user.Email, Name: user.Name, Link: origin.URL(account.LinkPath(user.secret))}
}

// mailAndInvite reports a user whose mail is refused, and fails at an outage.
// It sends the mail first, so that nobody counts as invited who was sent nothing.
func (r *invitationRound) mailAndInvite(ctx context.Context, user invitee) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if r.unclear == maxUnclearRefusals {
		return fmt.Errorf("the mail server refused %d mails in a row, so %s and those after them were not invited", r.unclear, user.Email)
	}
	made := user.invitation(r.origin)
	var failure error
	if !made.Upstream {
		failure = r.sender.send(ctx, made)
		made.Link = ""
	}
	_, isUnclear := errors.AsType[mail.UnclearRefusal](failure)
	switch {
	case isUnclear:
		r.unclear++
		made.Problem = failure.Error()
	case errors.Is(failure, mail.ErrRecipient), errors.Is(failure, mail.ErrRecipientLater):
		made.Problem = failure.Error()
	case failure != nil && !errors.Is(failure, mail.ErrUnconfirmed):
		return fmt.Errorf("can't mail %s, so they and those after them were not invited: %w", made.Email, failure)
	case !made.Upstream:
		r.unclear = 0
	}
	if made.Problem == "" {
		if err := r.storeInvitations(ctx, r.lifetime, user); err != nil {
			return err
		}
	}
	return r.report([]Invitation{made})
}

// storeInvitations can't be cancelled, since a mail may have gone out.
func (a Accounts) storeInvitations(ctx context.Context, lifetime time.Duration, users ...invitee) error {
	return a.Store.Update(context.WithoutCancel(ctx), func(tx store.Tx) error {
		for _, user := range users {
			if err := a.invite(tx, user, lifetime); err != nil {
				return err
			}
		}
		return nil
	})
}

// typedInvitees is invitees for users as someone typed them.
func (a Accounts) typedInvitees(ctx context.Context, typed []account.User, lifetime time.Duration) (_ []invitee, err error) {
	normal := make([]account.User, len(typed))
	for i, user := range typed {
		if normal[i], err = a.newUser(ctx, user); err != nil {
			return nil, err
		}
	}
	return a.invitees(ctx, normal, lifetime)
}

// invitees returns the users in order, each once and with their name. It fails unless all can be invited.
func (a Accounts) invitees(ctx context.Context, normal []account.User, lifetime time.Duration) ([]invitee, error) {
	served, err := account.ReadLastServed(ctx, a.Store)
	if err != nil {
		return nil, err
	}
	var users []invitee
	for _, user := range normal {
		users = append(users, invitee{User: user})
	}
	slices.SortStableFunc(users, func(a, b invitee) int { return compareEmail(a, b.Email) })
	users = slices.CompactFunc(users, func(a, b invitee) bool { return a.Email == b.Email })
	return users, a.Store.View(ctx, func(tx store.Tx) error {
		for i, user := range users {
			before, exists, err := account.Find(tx, user.Email)
			if err != nil {
				return err
			}
			found, err := asInvited(before, exists, user.User)
			if err != nil {
				return err
			}
			if err := checkLink(found, lifetime); err != nil {
				return err
			}
			users[i].Name = found.Name
			// Credentials made with a link would outlast the user's account at their
			// upstream. An admin gets one all the same, to have a way in while that is down.
			if !served.HasUpstream(found.Email) || found.IsAdmin(served.AdminGroup) {
				users[i].secret = rand.Text()
			}
		}
		return nil
	})
}

// WalkUninvited calls fn with the users who have no invitation, or an expired one, some at a time. It leaves
// out those whom a running provider doesn't sign for, and sets apart those who have an upstream.
func (a Accounts) WalkUninvited(ctx context.Context, fn func(users, atUpstream []account.User) error) error {
	served, err := account.ReadLastServed(ctx, a.Store)
	if err != nil {
		return err
	}
	return account.Walk(ctx, a.Store, func(statuses []account.Status) error {
		var users, atUpstream []account.User
		for _, status := range statuses {
			switch {
			case status.State != account.Uninvited && status.State != account.Expired:
			case served.HasUpstream(status.Email):
				atUpstream = append(atUpstream, account.User{Email: status.Email})
			case a.Server == nil || a.Server.Scope.Has(wire.Address(status.Email).Domain()):
				users = append(users, account.User{Email: status.Email})
			}
		}
		return fn(users, atUpstream)
	})
}
