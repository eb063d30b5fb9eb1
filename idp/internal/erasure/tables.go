package erasure

// Every table that can hold something of a person, but for their accounts.
// Those that their packages don't export go by prefix, which is part of the stored format.

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/idp/internal/standin"
	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// A holder is a table, with how a person's rows are known in it, and what becomes of them.
type holder struct {
	what, prefix string
	isTheirs     func(store.Record) bool
	edit         func(store.Tx, store.Record) error // nil deletes
}

const (
	indexEntries = "index entries"
	spellingRows = "idp/spelling/"
	// erased stands where the address was in another's log entry.
	erased = "(erased)"
)

func (p *person) holders() []holder {
	return []holder{
		{"sessions", "idp/session/", p.isInValue, nil},
		{"sessions", string(standin.Rows), standin.IsSessionOf(p.email), nil},
		{"devices", "idp/device/", p.ownsDevice, nil},
		{"links", "idp/link/", p.isInValue, nil},
		{"links made as an admin", "idp/link-maker/", p.isInValue, dropMaker},
		{"mailed codes", "idp/challenge/", p.isInValue, nil},
		{"sign-ins at an upstream", "idp/upstream-answer/", p.isInValue, nil},
		{"upstream bindings", "idp/subject/", p.isInValue, nil},
		{indexEntries, spellingRows, p.ownsSpelling, nil},
		{indexEntries, "idp/shared/", func(r store.Record) bool { return p.has(strings.TrimPrefix(r.Key, "idp/shared/")) }, nil},
		{"log entries", string(seclog.Rows), p.ownsEvent, nil},
		{"mentions in others' log entries", string(seclog.Rows), p.isInValue, p.redactEvent},
	}
}

func (p *person) ownsDevice(record store.Record) bool {
	owner, _, _ := strings.Cut(strings.TrimPrefix(record.Key, "idp/device/"), " ")
	return p.has(owner) || slices.ContainsFunc(p.accounts, func(a account.Account) bool { return a.Key() == owner })
}

// ownsSpelling passes over the mailbox in the key, which the address of another person may fold to.
func (p *person) ownsSpelling(record store.Record) bool {
	_, spelling, _ := strings.Cut(record.Key, " ")
	return p.has(spelling)
}

// ownsEvent also takes a damaged entry that mentions the person.
func (p *person) ownsEvent(record store.Record) bool {
	if !p.isInValue(record) {
		return false
	}
	event, err := seclog.Rows.Decode(record)
	return err != nil || p.has(event.Email)
}

func (p *person) redactEvent(tx store.Tx, record store.Record) error {
	event, err := seclog.Rows.Decode(record)
	if err != nil {
		return err
	}
	for _, field := range []*string{&event.Email, &event.Detail} {
		if p.isIn(*field) {
			*field = erased
		}
	}
	if p.isIn(event.By) {
		event.By = erased
		event.IP = "" // It is the admin's.
	}
	if record.Value, err = json.Marshal(event); err != nil {
		return err
	}
	return tx.Put(record)
}

// dropMaker keeps the row, and so the link stays ended. With none, it would count as an operator's.
func dropMaker(tx store.Tx, record store.Record) error {
	record.Value = []byte("{}")
	return tx.Put(record)
}

// counters are the rate limits of every name that is known of the person.
func (p *person) counters() holder {
	subjects := slices.Concat(p.addresses, p.folds)
	for _, email := range slices.Clone(subjects) {
		subjects = append(subjects, address.Mailbox(wire.Address(email)))
	}
	for _, found := range p.accounts {
		subjects = append(subjects, found.Key())
		if found.TOTP != nil {
			subjects = append(subjects, found.TOTP.Secret)
		}
	}
	return holder{"counters of rate limits", throttle.Prefix, throttle.IsFor(subjects), nil}
}

// formResults are everybody's: each is encrypted with a secret that only its browser has.
var formResults = holder{"stored results of anybody's forms", "idp/form/", hasResult, nil}

// hasResult spares the claim of a form that is under way, which could otherwise be carried out twice.
func hasResult(record store.Record) bool { return string(record.Value) != "{}" }
