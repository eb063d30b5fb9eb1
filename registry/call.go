package registry

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

const (
	maxHello        = 64 << 10
	callAgainMillis = 500
	// Each new contact may be mailed at once, so a node gets only a few a day.
	contactEvery, contactBurst = 8 * time.Hour, 3
)

// A call is an approved node's latest.
type call struct {
	at      time.Time // by the node's clock
	heard   time.Time // by ours
	health  gossip.Health
	forks   int
	alarmed time.Time // by its forks
	leaving bool
	staying time.Time // since when, by our clock, it has called without leaving

	calls, moves, contacts *rate.Limiter
}

// answerCall serves a node's signed request.
func (r *Registry) answerCall(w http.ResponseWriter, request *http.Request) error {
	record, hello, ok := readCall(w, request)
	if !ok {
		return web.Refusef(http.StatusBadRequest, "bad_call", "This address takes a POST of a forwarder's signed record, of at most %d KiB.", maxHello>>10)
	}
	if record.Verify(r.logKey) != nil || record.Author != hello.ID() {
		return web.Refusef(http.StatusForbidden, "bad_signature", "The call is not signed for this registry's key. Is the trust file current?")
	}
	if time.Since(record.Time).Abs() > gossip.MaxSkew {
		return web.Refusef(http.StatusForbidden, "bad_time", "The forwarder's clock is more than a minute off the registry's.")
	}
	if err := gossip.CheckAddress(hello.Gossip); err != nil {
		return web.Refusef(http.StatusBadRequest, "bad_call", "%v.", err)
	}
	hello.Sealed = false // Only our own check marks a node.
	r.start.noteCaller(hello)
	if err := r.start.await(request.Context()); err != nil {
		return err
	}

	var welcome network.Welcome
	var err error
	current := r.current.Load()
	n, approved := current.byID[record.Author]
	switch {
	case approved && n.Key == hello.Key && n.Origin == hello.Origin:
		if err := r.noteCall(n, record.Time, hello); err != nil {
			return err
		}
		welcome, err = r.welcome(request.Context(), n, record.Time, hello)
	case current.isOutgoing(hello):
		welcome, err = r.welcomeOutgoing(request, hello)
	default:
		welcome, err = r.receiveApplication(request, hello)
	}
	if err != nil {
		return err
	}
	return web.JSON(w, http.StatusOK, welcome)
}

// readCall decodes a call. It verifies nothing.
func readCall(w http.ResponseWriter, request *http.Request) (record gossip.Record, hello network.Hello, ok bool) {
	if request.Method != http.MethodPost {
		return record, hello, false
	}
	err := json.NewDecoder(http.MaxBytesReader(w, request.Body, maxHello)).Decode(&record)
	if err != nil || record.Kind != network.KindHello {
		return record, hello, false
	}
	err = json.Unmarshal(record.Body, &hello)
	return record, hello, err == nil
}

// noteCall refuses a replay, which would be answered with the gossip key.
func (r *Registry) noteCall(n node, at time.Time, hello network.Hello) error {
	o := &r.observed
	o.mu.Lock()
	defer o.mu.Unlock()
	last, ok := o.calls[n.ID()]
	if !ok {
		last.calls = rate.NewLimiter(20, 40)
		last.moves = rate.NewLimiter(rate.Every(r.syncEvery()), 3)
		last.contacts = rate.NewLimiter(rate.Every(contactEvery), contactBurst)
	}
	if !at.After(last.at) {
		return web.Refusef(http.StatusForbidden, "replayed", "This call is no later than one already answered.")
	}
	if !last.calls.Allow() {
		return web.Refusef(http.StatusTooManyRequests, "throttled", "A forwarder may call 20 times a second.")
	}
	if hello.Forks > 0 && time.Since(last.alarmed) > time.Hour {
		last.alarmed = time.Now()
		r.log.Error("FORK: a forwarder says that it holds two logs signed with our key; the key was copied, or an old backup is running",
			"evidence", n.Origin.URL(network.ForksPath))
	}
	last.at = at
	last.heard = time.Now()
	last.health = hello.Health
	last.forks = hello.Forks
	last.leaving = hello.Leaving
	if last.leaving {
		last.staying = time.Time{}
	} else if last.staying.IsZero() {
		last.staying = time.Now()
		r.news.Ring()
	}
	o.calls[n.ID()] = last
	return nil
}

func (r *Registry) welcome(ctx context.Context, n node, at time.Time, hello network.Hello) (network.Welcome, error) {
	if at.Before(r.current.Load().knownSince[n.ID()]) {
		// noteCall can't know whether a call this old was answered, so ask for another.
		return bareWelcome(n, callAgainMillis), nil
	}
	r.mesh.Receive(hello.Records)
	// Each move makes every node fetch the roster, so one too many waits for a later call.
	last := r.observed.lastCall(n)
	if hello.Contact != n.Contact && (!fwdlist.OneLine(hello.Contact) || !last.contacts.Allow()) {
		hello.Contact = n.Contact
	}
	if hello.Gossip != n.Gossip && !last.moves.Allow() {
		hello.Gossip = n.Gossip
	}
	if hello.Gossip != n.Gossip || hello.Contact != n.Contact {
		if err := r.change(ctx, func(tx store.Tx) error { return updateAddresses(tx, hello) }); err != nil {
			return network.Welcome{}, err
		}
	}
	if hello.Leaving && n.listed() {
		if err := r.change(ctx, func(tx store.Tx) error { return r.leave(tx, n) }); err != nil {
			return network.Welcome{}, err
		}
	}
	current := r.current.Load()
	n, approved := current.byID[n.ID()]
	if !approved { // It was removed meanwhile, and must not get the roster's new gossip key.
		if current.isOutgoing(hello) {
			return bareOutgoingWelcome(callAgainMillis), nil
		}
		return network.Welcome{State: network.Removed}, nil
	}
	welcome := bareWelcome(n, r.syncEvery().Milliseconds())
	if hello.Roster != current.version {
		welcome.Roster = &current.roster
	}
	behind := hello.Published.Behind(r.tally.Published())
	err := r.db.View(ctx, func(tx store.Tx) (err error) {
		if behind {
			published, err := r.lists.Checkpoint(tx)
			if err != nil {
				return err
			}
			welcome.Published = string(published)
		}
		part, err := r.lists.Part(tx, current.head.Checkpoint, current.logSize(), max(hello.LogSize, 0))
		welcome.Head = &part
		return err
	})
	return welcome, err
}

// bareWelcome says only where an approved node stands, and when it is to call again.
func bareWelcome(n node, syncMillis int64) network.Welcome {
	return network.Welcome{State: n.state(), Suspension: n.suspension(), Reason: n.reason(), SyncMillis: syncMillis}
}

// bareOutgoingWelcome is bareWelcome for a removed node that must still cosign.
func bareOutgoingWelcome(syncMillis int64) network.Welcome {
	return network.Welcome{State: network.Suspended, Suspension: network.ForRemoval, Reason: network.Outgoing, SyncMillis: syncMillis}
}

func updateAddresses(tx store.Tx, to network.Hello) error {
	n, err := nodes.Get(tx, to.Origin.Host())
	if err != nil || n.Key != to.Key {
		return err
	}
	n.Gossip = to.Gossip
	n.Contact = to.Contact
	return nodes.Put(tx, to.Origin.Host(), n)
}
