package mail

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/fwdnet/spresso/internal/address"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	codeLifetime = 10 * time.Minute
	// Tries is how many guesses a code stands.
	Tries = 5

	shortDigits, longDigits = 8, 12
)

// shortCodes bounds the codes of 8 digits that nobody answers, and so the chance of a
// guesser who tries many addresses. It refuses no one: past it, codes are longer.
var shortCodes = throttle.Limit{Name: "mail/short-codes", Count: 100, Per: 5 * time.Hour}.For("")

// ErrNoChallenge means that this browser waits for no such code.
var ErrNoChallenge = web.Refuse(http.StatusBadRequest, "no_challenge",
	"That code has expired, was already used, or was tried too often. Please start again.")

// A WrongCode is a guess that failed. It holds the number of tries that are left.
type WrongCode int

func (left WrongCode) Error() string { return left.Problem().Message }

// Problem tells the user.
func (left WrongCode) Problem() *web.Problem {
	return web.Refuse(http.StatusUnauthorized, "wrong_mail_code", "That isn't the code in the mail. Tries left: {count}.", int(left))
}

// A Challenge is a mail that waits for its answer. Its key and its secrets are
// hashed with the cookie of the browser that asked. Any other browser, or a
// mail scanner, can't even find it, and so can't finish it or use it up.
type Challenge struct {
	Email   wire.Address `json:"email"`
	Return  string       `json:"return"`
	Expires time.Time    `json:"expires"`
	Tries   int          `json:"tries"` // that are left
	Code    string       `json:"code"`
	Link    string       `json:"link"`
	Used    bool         `json:"used,omitempty"`
	Short   bool         `json:"short,omitempty"` // the code has 8 digits

	// Delivery is what its browser may know of the mail. Older rows have none, which means Sent.
	Delivery Delivery  `json:"delivery,omitempty"`
	NewsBy   time.Time `json:"news_by,omitzero"` // A pending mail with no news by then was lost in a restart.
	// Client and Network are hashes of who asked for it.
	Client  string `json:"client,omitempty"`
	Network string `json:"network,omitempty"`

	browser, id string
}

// Usable reports whether its code may still sign somebody in.
func (c Challenge) Usable() bool { return !c.Used && c.Tries > 0 }

// Codes are one party's challenges.
type Codes struct {
	Store  store.Store
	Origin wire.Origin
	Rows   table.Of[Challenge]
	Sent   table.Of[[]string] // the IDs of the mails that a browser has asked for, for one address
}

func (c Codes) cookie() web.Cookie { return web.NewCookie(c.Origin, "spresso-browser") }

func (c Codes) key(browser, name string) string {
	return token.Hash(c.Origin.Host() + "\n" + browser + "\n" + name)
}

// A draft holds the secrets of a mail. They work once it is kept.
type draft struct {
	ID, Code, LinkKey string

	browser string
}

// newDraft makes secrets for the browser of r. Once many codes have gone unanswered, the code is a long one.
func (c Codes) newDraft(r *http.Request) (draft, error) {
	digits := longDigits
	if throttle.Take(r.Context(), c.Store, shortCodes) == nil {
		digits = shortDigits
	}
	number, err := rand.Int(rand.Reader, big.NewInt(int64(math.Pow10(digits))))
	if err != nil {
		return draft{}, err
	}
	return draft{
		ID:      rand.Text(),
		Code:    fmt.Sprintf("%0*d", digits, number),
		LinkKey: rand.Text(),
		// Tabs share the cookie, so that a second login doesn't end the first.
		browser: cmp.Or(c.cookie().Read(r), rand.Text()),
	}, nil
}

func (d draft) challenge(asked request) Challenge {
	now := time.Now()
	return Challenge{
		Email: asked.to, Return: asked.returnPath, Expires: now.Add(codeLifetime), Tries: Tries, Short: len(d.Code) == shortDigits,
		Code: token.Hash(d.browser + d.Code), Link: token.Hash(d.browser + d.LinkKey),
		Delivery: Waiting, NewsBy: now.Add(newsWithin), browser: d.browser, id: d.ID,
	}
}

// keep makes a challenge's secrets work, as proof of its address. It fails with
// errRepeat if the mail that it is to come after has just been followed by another.
func (c Codes) keep(ctx context.Context, waiting Challenge, after string) error {
	return c.Store.Update(ctx, func(tx store.Tx) error {
		live, err := c.live(tx, waiting.browser, waiting.Email)
		if err != nil {
			return err
		}
		last, err := c.newest(tx, waiting.browser, waiting.Email)
		if err != nil {
			return err
		}
		if last.justFollowed(after) {
			return errRepeat
		}
		if err := c.put(tx, waiting); err != nil {
			return err
		}
		ids := append(slices.Collect(maps.Keys(live)), waiting.id)
		return c.Sent.PutUntil(tx, c.key(waiting.browser, string(waiting.Email)), ids, waiting.Expires)
	})
}

// bind gives a challenge's browser the cookie with which it can answer.
func (c Codes) bind(w http.ResponseWriter, waiting Challenge) {
	c.cookie().Set(w, waiting.browser, codeLifetime)
}

// live returns a browser's challenges for an address by their IDs, and those named in more.
func (c Codes) live(tx store.Tx, browser string, to wire.Address, more ...string) (map[string]Challenge, error) {
	ids, err := c.Sent.Get(tx, c.key(browser, string(to)))
	if table.UnlessMissing(err) != nil {
		return nil, err
	}
	live := map[string]Challenge{}
	for _, id := range append(ids, more...) {
		found, err := c.get(tx, browser, id)
		if errors.Is(err, ErrNoChallenge) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if found.Email == to {
			live[id] = found
		}
	}
	return live, nil
}

func (c Codes) get(tx store.Tx, browser, id string) (Challenge, error) {
	found, err := c.Rows.GetWithin(tx, c.key(browser, id), codeLifetime)
	if errors.Is(err, store.ErrNotFound) {
		return found, ErrNoChallenge
	}
	found.browser = browser
	found.id = id
	found.Delivery = cmp.Or(found.Delivery, Sent)
	if found.Delivery.Pending() && time.Now().After(found.NewsBy) {
		found.Delivery = Unconfirmed
	}
	return found, err
}

func (c Codes) put(tx store.Tx, waiting Challenge) error {
	return c.Rows.PutUntil(tx, c.key(waiting.browser, waiting.id), waiting, waiting.Expires)
}

// Find returns one of this browser's challenges, used or not.
func (c Codes) Find(r *http.Request, id string) (found Challenge, err error) {
	err = c.Store.View(r.Context(), func(tx store.Tx) error {
		found, err = c.get(tx, c.cookie().Read(r), id)
		return err
	})
	return found, err
}

// Check returns the challenge whose code was typed, used or not. It may be any that this
// browser has for the address, or one named in ids, so a guess counts against them all.
func (c Codes) Check(r *http.Request, to wire.Address, typed string, ids ...string) (right Challenge, err error) {
	code := strings.Join(strings.FieldsFunc(address.TypedCode(typed), unicode.IsLetter), "") // "Code: 1234 5678"
	var left int
	err = c.Store.Update(context.WithoutCancel(r.Context()), func(tx store.Tx) error {
		live, err := c.live(tx, c.cookie().Read(r), to, ids...)
		if err != nil {
			return err
		}
		// The store may run this again.
		right = Challenge{}
		left = 0
		for _, waiting := range live {
			if waiting.Tries <= 0 {
				continue
			}
			waiting.Tries--
			if c.matches(r, waiting.Code, code) {
				right = waiting
			} else if !waiting.Used {
				left = max(left, waiting.Tries)
			}
			if err := c.put(tx, waiting); err != nil {
				return err
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return Challenge{}, err
	case right.id != "":
		return right, nil
	case left > 0:
		return right, WrongCode(left)
	}
	return right, ErrNoChallenge
}

// HasLink reports whether key is the one in a challenge's link.
func (c Codes) HasLink(r *http.Request, waiting Challenge, key string) bool {
	return c.matches(r, waiting.Link, key)
}

func (c Codes) matches(r *http.Request, stored, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(stored), []byte(token.Hash(c.cookie().Read(r)+secret))) == 1
}

// Spend fails with ErrNoChallenge for all but the first caller. It uses up the browser's
// other mails to that address too, which could otherwise undo a sign-out.
func (c Codes) Spend(tx store.Tx, answered Challenge) error {
	live, err := c.live(tx, answered.browser, answered.Email, answered.id)
	if err != nil {
		return err
	}
	if current, found := live[answered.id]; !found || current.Used {
		return ErrNoChallenge
	}
	for _, waiting := range live {
		waiting.Used = true
		if err := c.put(tx, waiting); err != nil {
			return err
		}
	}
	return nil
}
