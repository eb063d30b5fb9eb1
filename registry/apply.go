package registry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/store"
)

const (
	maxApplications     = 200
	maxFromOneDomain    = 50
	applicationLifetime = 7 * 24 * time.Hour // after the node last called
)

var applying = throttle.Limit{
	Name: "registry/apply", Count: 120, Per: 10 * time.Minute,
	Message: "Too many applications came from this address.",
}

// receiveApplication answers a key that isn't approved.
func (r *Registry) receiveApplication(request *http.Request, hello network.Hello) (network.Welcome, error) {
	ctx := request.Context()
	if err := fwdlist.CheckForwarders([]fwdlist.Forwarder{hello.Forwarder}); err != nil {
		return network.Welcome{}, web.Refusef(http.StatusBadRequest, "bad_application", "%v.", err)
	}
	moves := r.current.Load().byID[hello.ID()].Key == hello.Key // It keeps its key's name, by which trust files know it.
	if !moves && !strings.HasPrefix(hello.Key, hello.Origin.Host()+"+") {
		if !hello.Apply { // It moved, and was removed later.
			return r.stateOfUnknown(ctx, hello)
		}
		return network.Welcome{}, web.Refusef(http.StatusBadRequest, "bad_application", "The key must be named %s, after the forwarder's host.", hello.Origin.Host())
	}
	if !fwdlist.OneLine(hello.Contact) {
		return network.Welcome{}, web.Refusef(http.StatusBadRequest, "bad_application", "The contact must be one line of 1 to 200 bytes.")
	}
	if hello.Invitation == "" {
		return r.queueApplication(request, hello)
	}

	welcome, err := r.admitInvited(request, hello)
	refusal, isRefused := errors.AsType[invitationRefusal](err)
	if !isRefused {
		return welcome, err
	}
	welcome, err = r.queueApplication(request, hello)
	if welcome.State == network.Pending {
		welcome.Reason = string(refusal)
	}
	return welcome, err
}

// admitInvited answers with no roster, so the node calls again, as a member.
func (r *Registry) admitInvited(request *http.Request, hello network.Hello) (_ network.Welcome, err error) {
	ctx := request.Context()
	err = r.db.View(ctx, func(tx store.Tx) error {
		_, err := checkInvitation(tx, hello)
		return err
	})
	if err != nil {
		return network.Welcome{}, err
	}
	if hello.Sealed, err = r.checkApplicant(request, hello); err != nil {
		return network.Welcome{}, err
	}
	var n node
	err = r.change(ctx, func(tx store.Tx) (err error) {
		n, err = redeem(tx, hello)
		return err
	})
	if err != nil {
		return network.Welcome{}, err
	}
	r.log.Info("approved a forwarder by its invitation", "origin", n.Origin, "operator", n.Operator)
	return bareWelcome(n, callAgainMillis), nil
}

// queueApplication leaves the decision to the registry's operator.
func (r *Registry) queueApplication(request *http.Request, hello network.Hello) (network.Welcome, error) {
	ctx := request.Context()
	stored, err := applications.Read(ctx, r.db, hello.Origin.Host())
	switch {
	case err != nil && !errors.Is(err, store.ErrNotFound):
		return network.Welcome{}, err
	case stored.Member == hello.Member && stored.Contact == hello.Contact && clock.Within(stored.Received, 24*time.Hour):
		return network.Welcome{State: network.Pending}, nil
	case stored.Key != hello.Key && !hello.Apply:
		return r.stateOfUnknown(ctx, hello)
	}
	if _, err := r.checkApplicant(request, hello); err != nil {
		return network.Welcome{}, err
	}
	err = r.change(ctx, func(tx store.Tx) error {
		return fileApplication(tx, application{hello.Member, hello.Contact, time.Now().UTC()})
	})
	if err != nil {
		return network.Welcome{}, err
	}
	r.log.Info("an application waits for approval", "origin", hello.Origin, "operator", hello.Operator)
	return network.Welcome{State: network.Pending}, nil
}

// checkApplicant is checkOrigin, as often as one client may ask for it.
func (r *Registry) checkApplicant(request *http.Request, hello network.Hello) (sealed bool, err error) {
	ctx := request.Context()
	if err := throttle.Take(ctx, r.db, applying.For(r.proxies.Client(request))); err != nil {
		return false, err
	}
	if sealed, err = r.checkOrigin(ctx, hello.Member); err != nil {
		r.log.Info("an application failed its check", "origin", hello.Origin, "error", err)
		return false, web.Refusef(http.StatusUnprocessableEntity, "check_failed", "%v", err)
	}
	return sealed, nil
}

// stateOfUnknown asks the store, because an approval may be a moment ahead of the snapshot.
func (r *Registry) stateOfUnknown(ctx context.Context, hello network.Hello) (network.Welcome, error) {
	n, err := nodes.Read(ctx, r.db, hello.Origin.Host())
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return network.Welcome{}, err
	}
	if n.Key == hello.Key {
		return network.Welcome{State: network.Pending}, nil
	}
	return network.Welcome{State: network.Removed}, nil
}

// checkOrigin proves that whoever holds the key also controls the origin, and
// that it serves the pinned page. It reports whether it serves the sealed one too.
func (r *Registry) checkOrigin(ctx context.Context, applicant network.Member) (sealed bool, err error) {
	if applicant.Origin.Local() && !r.origin.Local() {
		return false, fmt.Errorf("%s is a localhost name, which only a registry on such a name can list", applicant.Origin)
	}
	asking, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	key, err := fetch.Get(asking, r.client, applicant.Origin.URL(fwdlist.KeyPath), 1<<10)
	if err != nil {
		return false, fmt.Errorf("the registry can't fetch the forwarder's key: %w", err)
	}
	if strings.TrimSpace(string(key)) != applicant.Key {
		return false, fmt.Errorf("%s serves another key than the one that applied", applicant.Origin.URL(fwdlist.KeyPath))
	}
	finding := network.Check(ctx, r.client, applicant.Unmarked())
	if finding.Verdict != pin.Sound {
		return false, fmt.Errorf("%s fails the check of its page: %s", applicant.Origin, finding.Problem)
	}
	return finding.Sealed, nil
}

func fileApplication(tx store.Tx, fresh application) error {
	host := fresh.Origin.Host()
	n, err := nodes.Get(tx, host)
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = checkRoom(tx, fresh) // Only here, so that strangers can't shut out a node that lost its key.
	case err != nil:
		return err
	case n.Key == fresh.Key:
		return nil // It was approved while we checked.
	case n.Suspended != newKey: // The origin has lost its approved key, or has changed hands.
		err = nodes.Put(tx, host, n.with(newKey, "its origin now serves another key", fresh.Received))
	}
	if err != nil {
		return err
	}
	return applications.PutUntil(tx, host, fresh, fresh.Received.Add(applicationLifetime))
}

func checkRoom(tx store.Tx, fresh application) error {
	waiting, err := applications.All(tx)
	if err != nil {
		return err
	}
	var others, sameDomain int
	for _, other := range waiting {
		if other.Origin.Host() != fresh.Origin.Host() {
			others++
			if wire.Registrable(other.Origin.Hostname()) == wire.Registrable(fresh.Origin.Hostname()) {
				sameDomain++
			}
		}
	}
	if others >= maxApplications || sameDomain >= maxFromOneDomain {
		return web.Refusef(http.StatusTooManyRequests, "queue_full", "Too many applications are waiting. Please write to the registry's operator.")
	}
	return nil
}
