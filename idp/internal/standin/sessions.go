// Package standin is the provider that signs for any mailbox. It has sessions, and no accounts.
//
// The browser's cookie holds its addresses, each with a secret. The store holds
// only hashes of the two, and nothing that ties one mailbox to another.
package standin

import (
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	maxAddresses = 8  // in one browser; at their longest they still fit a cookie
	maxSessions  = 50 // of one address
)

// Sessions are those of one stand-in.
type Sessions struct {
	Store    store.Store
	Cookie   web.Cookie
	Lifetime time.Duration
}

// A Session is one address in one browser.
type Session struct {
	ID      string    `json:"id"`
	Browser string    `json:"browser"`
	Started time.Time `json:"started"`
	Alias   string    `json:"alias,omitempty"` // the hash of the address that this one folds to, if that is another
}

// Rows are by the hash of the address, a space and the ID.
var Rows = table.Sessions[Session]("idp/stand-in/")

func prefixOf(email wire.Address) string { return token.Hash(string(email)) + " " }

// A ticket is a browser's claim to a session.
type ticket struct {
	email  wire.Address
	secret string
}

func (t ticket) id() string  { return token.Hash(t.secret) }
func (t ticket) Key() string { return prefixOf(t.email) + t.id() }

func (t ticket) Text() string {
	return base64.RawURLEncoding.EncodeToString([]byte(t.email)) + "." + t.secret
}

func parseTickets(cookie string) (tickets []ticket) {
	for part := range strings.SplitSeq(cookie, session.Separator) {
		encoded, secret, _ := strings.Cut(part, ".")
		email, err := base64.RawURLEncoding.DecodeString(encoded)
		if err == nil && secret != "" && len(tickets) < maxAddresses {
			tickets = append(tickets, ticket{wire.Address(email), secret})
		}
	}
	return tickets
}

func isTicketOf(email wire.Address) func(ticket) bool {
	return func(t ticket) bool { return t.email == email }
}

func (s Sessions) core() session.Core[ticket, Session] {
	return session.Core[ticket, Session]{
		Store: s.Store, Rows: Rows, Cookie: s.Cookie, Lifetime: s.Lifetime, Parse: parseTickets,
		Opens: func(_ ticket, row Session) bool { return !clock.Ahead(row.Started) }, // or it would outlast its lifetime
	}
}

// liveTickets returns the browser's tickets that have a session and no block, newest first.
func (s Sessions) liveTickets(tx store.Tx, r *http.Request) (live []ticket, err error) {
	held, err := s.core().Held(tx, r)
	for _, one := range held {
		blocked, err := isBlocked(tx, one.Ticket.email)
		if err != nil {
			return nil, err
		}
		if !blocked {
			live = append(live, one.Ticket)
		}
	}
	return live, err
}

// replaceTickets gives the browser the tickets that edit returns, and ends the sessions of its others.
func (s Sessions) replaceTickets(w http.ResponseWriter, r *http.Request, edit func(store.Tx, []ticket) ([]ticket, error)) error {
	return s.core().Update(w, r, func(tx store.Tx) ([]ticket, error) {
		before, err := s.liveTickets(tx, r)
		if err != nil {
			return nil, err
		}
		kept, err := edit(tx, slices.Clone(before))
		if err != nil {
			return nil, err
		}
		for _, t := range before {
			if slices.Contains(kept, t) {
				continue
			}
			if err := Rows.Delete(tx, t.Key()); err != nil {
				return nil, err
			}
		}
		return kept, nil
	})
}

// Start signs the browser in as email, beside its other addresses. First runs
// in the same transaction, and can refuse. Past either limit the oldest session ends.
func (s Sessions) Start(w http.ResponseWriter, r *http.Request, email wire.Address, browser string, first func(store.Tx) error) error {
	fresh := ticket{email, rand.Text()}
	row := Session{ID: fresh.id(), Browser: browser, Started: time.Now().UTC(), Alias: aliasOf(email)}
	return s.replaceTickets(w, r, func(tx store.Tx, held []ticket) ([]ticket, error) {
		if err := makeRoom(tx, email); err != nil {
			return nil, err
		}
		if err := first(tx); err != nil {
			return nil, err
		}
		if err := checkUnblocked(tx, email); err != nil {
			return nil, err
		}
		others := slices.DeleteFunc(held, isTicketOf(email))
		others = others[:min(len(others), maxAddresses-1)]
		return append([]ticket{fresh}, others...), s.core().Put(tx, fresh, row)
	})
}

// makeRoom ends the oldest session of an address that has as many as it may.
func makeRoom(tx store.Tx, email wire.Address) error {
	all, err := sessionsOf(tx, email)
	if err != nil || len(all) < maxSessions {
		return err
	}
	return Rows.Delete(tx, prefixOf(email)+all[len(all)-1].ID)
}

// SignOut ends the browser's session for email, or if that is empty, all of its sessions.
func (s Sessions) SignOut(w http.ResponseWriter, r *http.Request, email wire.Address) error {
	return s.replaceTickets(w, r, func(_ store.Tx, held []ticket) ([]ticket, error) {
		if email == "" {
			return nil, nil
		}
		return slices.DeleteFunc(held, isTicketOf(email)), nil
	})
}

// check fails with errNeedCode unless the browser is signed in as email.
func (s Sessions) check(r *http.Request, email wire.Address) error {
	return s.Store.View(r.Context(), func(tx store.Tx) error {
		held, err := s.liveTickets(tx, r)
		if err == nil && !slices.ContainsFunc(held, isTicketOf(email)) {
			return errNeedCode
		}
		return err
	})
}

// An Address is one that a browser is signed in as.
type Address struct {
	Email    wire.Address
	This     string    // the ID of that browser's session
	Sessions []Session // in any browser, newest first
}

// Addresses returns the browser's.
func (s Sessions) Addresses(r *http.Request) (addresses []Address, err error) {
	err = s.Store.View(r.Context(), func(tx store.Tx) error {
		held, err := s.liveTickets(tx, r)
		if err != nil {
			return err
		}
		addresses = make([]Address, len(held))
		for i, t := range held {
			all, err := sessionsOf(tx, t.email)
			if err != nil {
				return err
			}
			addresses[i] = Address{Email: t.email, This: t.id(), Sessions: all}
		}
		return nil
	})
	return addresses, err
}

// endOthers ends another browser's session for email, or with no id, all of them.
// It fails with errNeedCode unless this browser is signed in as email.
func (s Sessions) endOthers(r *http.Request, email wire.Address, id string) error {
	return s.Store.Update(r.Context(), func(tx store.Tx) error {
		held, err := s.liveTickets(tx, r)
		if err != nil {
			return err
		}
		own := slices.IndexFunc(held, isTicketOf(email))
		if own < 0 {
			return errNeedCode
		}
		var all []Session
		err = table.WithExpired(tx, func() (err error) {
			all, err = sessionsOf(tx, email)
			return err
		})
		if err != nil {
			return err
		}
		for _, other := range all {
			chosen := id == "" || id == other.ID
			if !chosen || other.ID == held[own].id() {
				continue
			}
			if err := Rows.Delete(tx, prefixOf(email)+other.ID); err != nil {
				return err
			}
		}
		return nil
	})
}

func sessionsOf(tx store.Tx, email wire.Address) (all []Session, err error) {
	err = Rows.Scan(tx, prefixOf(email), func(_ string, row Session) error {
		all = append(all, row)
		return nil
	})
	slices.SortFunc(all, func(a, b Session) int { return b.Started.Compare(a.Started) })
	return all, err
}
