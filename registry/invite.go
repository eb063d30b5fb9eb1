package registry

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/store"
)

const (
	maxInvitationLifetime = 90 * 24 * time.Hour
	maxInvitations        = 200
)

// An Invitation is an approval given in advance, to the first new node that presents its token.
type Invitation struct {
	ID       string    `json:"id"` // names it, and is no secret
	Operator string    `json:"operator"`
	Expires  time.Time `json:"expires"`
}

// The key is the hash of the token's secret.
var invitations = table.SingleUse[Invitation]("registry/invitation/")

// An invitationRefusal is why a node has to wait for an approval after all.
type invitationRefusal string

func (r invitationRefusal) Error() string { return string(r) }

const (
	errNoInvitation invitationRefusal = "its invitation has expired, was used or withdrawn, or is from before a restore"
	errKnownNode    invitationRefusal = "an invitation admits only a new node, and the registry knows this host or key"
)

// Invite returns a token with which one new node is approved as operator. It works for lifetime, of up to 90 days.
func (a *Admin) Invite(ctx context.Context, operator string, lifetime time.Duration) (string, error) {
	operator = strings.TrimSpace(operator)
	if !fwdlist.OneLine(operator) {
		return "", errors.New("the operator's name must be one line of 1 to 200 bytes")
	}
	if lifetime <= 0 || lifetime > maxInvitationLifetime {
		return "", errors.New("an invitation can work for up to 90 days")
	}
	if err := a.awaitStart(ctx); err != nil { // Catching up drops all invitations.
		return "", err
	}
	secret := rand.Text()
	row := Invitation{ID: strings.ToLower(rand.Text()[:8]), Operator: operator, Expires: time.Now().Add(lifetime).UTC()}
	var id identity
	err := a.db.Update(ctx, func(tx store.Tx) (err error) {
		if id, err = storedIdentity(tx); err != nil {
			return err
		}
		open, err := invitations.All(tx)
		if err != nil {
			return err
		}
		if len(open) >= maxInvitations {
			return fmt.Errorf("%d invitations are open already; withdraw some", len(open))
		}
		return invitations.PutUntil(tx, token.Hash(secret), row, row.Expires)
	})
	if err != nil {
		return "", err
	}
	return network.Invitation{Registry: id.Origin, LogKey: id.Public, Operator: operator, Secret: secret}.Token()
}

// Invitations returns those that still work, by when they expire.
func (a *Admin) Invitations(ctx context.Context) (open []Invitation, err error) {
	err = a.db.View(ctx, func(tx store.Tx) (err error) {
		open, err = invitations.All(tx)
		return err
	})
	slices.SortFunc(open, func(a, b Invitation) int { return a.Expires.Compare(b.Expires) })
	return open, err
}

// Withdraw ends the invitation with an ID or a token, or all of an operator's. It returns how many.
func (a *Admin) Withdraw(ctx context.Context, which string) (count int, err error) {
	which = strings.TrimSpace(which)
	given, _ := network.ParseInvitation(which) // If it is no token, no row has the hash of its secret.
	err = a.db.Update(ctx, func(tx store.Tx) (err error) {
		count, err = dropInvitations(tx, func(key string, row Invitation) bool {
			return key == token.Hash(given.Secret) || strings.EqualFold(row.ID, which) || strings.EqualFold(row.Operator, which)
		})
		return err
	})
	if err == nil && count == 0 {
		return 0, errors.New("no open invitation has that ID, token or operator; if it was used, spresso registry list shows its node")
	}
	return count, err
}

func dropInvitations(tx store.Tx, match func(key string, row Invitation) bool) (count int, err error) {
	var keys []string
	err = invitations.Scan(tx, "", func(key string, row Invitation) error {
		if match(key, row) {
			keys = append(keys, key)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	for _, key := range keys {
		if err := invitations.Delete(tx, key); err != nil {
			return 0, err
		}
	}
	return len(keys), nil
}

// checkInvitation returns the invitation that a caller presents, or an invitationRefusal.
// It admits no host or key that is approved, so it can't lift a suspension or replace a key.
func checkInvitation(tx store.Tx, hello network.Hello) (Invitation, error) {
	invitation, err := invitations.GetWithin(tx, token.Hash(hello.Invitation), maxInvitationLifetime)
	if errors.Is(err, store.ErrNotFound) {
		return Invitation{}, errNoInvitation
	}
	if err != nil {
		return Invitation{}, err
	}
	approved, err := nodes.All(tx)
	if err != nil {
		return Invitation{}, err
	}
	isCaller := func(n node) bool { return n.Key == hello.Key || n.Origin.Host() == hello.Origin.Host() }
	if slices.ContainsFunc(approved, isCaller) {
		return Invitation{}, errKnownNode
	}
	return invitation, nil
}

// redeem spends an invitation on a caller who has proved its origin.
func redeem(tx store.Tx, hello network.Hello) (node, error) {
	invitation, err := checkInvitation(tx, hello)
	if err != nil {
		return node{}, err
	}
	if err := invitations.Delete(tx, token.Hash(hello.Invitation)); err != nil {
		return node{}, err
	}
	return admit(tx, node{Member: hello.Member, Contact: hello.Contact}, invitation.Operator)
}
