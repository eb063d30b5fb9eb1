package authn

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/federation"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// subjectRows lead from an Identity's key to an address. One counts only while that account names the same Identity.
const subjectRows = table.Of[string]("idp/subject/")

// What an account may need besides its upstream.
var (
	errAlsoPasskey     = web.Refuse(http.StatusUnauthorized, "passkey_needed", "Your account here has a passkey. Use it to finish.")
	errOnceThePassword = web.Refuse(http.StatusUnauthorized, "password_needed", "Your account here has a password. Enter it one last time.")
)

// Upstreams is the Method for an upstream's answer, with whatever factor the account has here.
type Upstreams struct {
	config    *Config
	passwords Passwords
	passkeys  Passkeys
	codes     AppCodes
}

// Judge is a federation.Judge. Not every issuer can prove a fresh sign-in.
// A second factor, which Check asks for next, proves as much.
func (u Upstreams) Judge(r *http.Request, attempt federation.Attempt, verify federation.Verify) (federation.Answer, error) {
	found, err := account.Read(r.Context(), u.config.Store, attempt.Email)
	if table.UnlessMissing(err) != nil {
		return federation.Answer{}, err
	}
	needsFactor := attempt.Fresh && found.HasSecondFactor()
	if needsFactor {
		attempt.Fresh = false
	}
	told, err := verify(attempt)
	return federation.Answer{Identity: told, Email: attempt.Email, NeedsFactor: needsFactor}, u.logRefusal(r, attempt.Email, err)
}

// logRefusal logs and words an account.Refusal, and leaves any other outcome as it is.
func (u Upstreams) logRefusal(r *http.Request, email string, outcome error) error {
	refusal, ok := errors.AsType[account.Refusal](outcome)
	if !ok {
		return outcome
	}
	answer := federation.Explain(email, refusal)
	if _, err := account.Read(r.Context(), u.config.Store, email); err != nil {
		email = "" // A stranger can name any number of addresses.
	}
	return u.config.Log.Refuse(r, "sign_in_failed", email, "upstream: "+refusal.Reason, answer)
}

// Offered implements Method.
func (u Upstreams) Offered(r *http.Request) bool { return u.config.Trips.Offered(r) }

// Check implements Method.
func (u Upstreams) Check(r Request) (Proof, error) {
	answer, err := u.config.Trips.Answer(r.Request, r.Email, r.Fresh)
	if err != nil {
		return Proof{}, err
	}
	var found account.Account
	err = u.config.Store.View(r.Context(), func(tx store.Tx) (err error) {
		found, err = accountFor(tx, r.Email, answer.Identity)
		return err
	})
	if err != nil {
		return Proof{}, u.logRefusal(r.Request, r.Email, err)
	}
	proof := u.proofOf(r, answer, found)
	if ownFactor(found) != nil {
		factor, err := u.checkOwnFactor(r, found)
		if err != nil {
			return Proof{}, err
		}
		proof = proof.and(factor)
	}
	if answer.NeedsFactor && !proof.Strong {
		return Proof{}, federation.ErrNoAttempt // The account has lost that factor since.
	}
	return proof, nil
}

func (u Upstreams) proofOf(r Request, answer federation.Waiting, found account.Account) Proof {
	proof := Proof{Basis: Upstream, Email: r.Email, AccountID: found.ID, Name: "upstream", Spend: answer.Spend}
	proof.Update = func(tx store.Tx, now *account.Account) error {
		stored, err := accountFor(tx, r.Email, answer.Identity)
		if err != nil {
			return err
		}
		hasSameFactor := ownFactor(stored) == ownFactor(found) && stored.TOTPSecret() == found.TOTPSecret()
		if stored.ID != found.ID || !hasSameFactor {
			return federation.ErrNoAttempt // The account changed while we checked.
		}
		return u.bind(tx, r, now, answer.Identity)
	}
	proof.After = func(w http.ResponseWriter, outcome error) error {
		if outcome == nil {
			u.config.Trips.EndAttempt(w)
		}
		return u.logRefusal(r.Request, r.Email, outcome)
	}
	return proof
}

// accountFor returns the account that a person may open at an address, which is
// empty if it is yet to be made, or an account.Refusal.
func accountFor(tx store.Tx, email string, person account.Identity) (account.Account, error) {
	found, exists, err := account.Find(tx, email)
	switch {
	case err != nil:
		return found, err
	case found.Disabled:
		return found, account.ErrDisabled
	case found.IsExternal():
		return found, account.Refusal{Reason: lang.Mark("its account here came from a directory")}
	case found.IsBoundTo(person):
		return found, nil
	case found.Upstream != nil && found.Upstream.Subject != "":
		return found, account.Refusal{Reason: lang.Mark("its account here belongs to an earlier holder of the address")}
	}
	if !exists {
		removed, err := account.IsRemovedForUpstream(tx, wire.Address(email))
		if err != nil {
			return found, err
		}
		if removed {
			return found, account.Refusal{Reason: lang.Mark("its account was removed, and needs a new invitation")}
		}
		if barred, err := account.IsBarred(tx, person.Key()); barred || err != nil {
			return found, cmp.Or[error](err, account.ErrDisabled)
		}
	}
	return found, checkNoOtherAccount(tx, person)
}

// checkNoOtherAccount keeps a new address from shedding a factor, or a disabled account.
func checkNoOtherAccount(tx store.Tx, person account.Identity) error {
	email, err := subjectRows.Get(tx, person.Key())
	if err != nil {
		return table.UnlessMissing(err)
	}
	former, _, err := account.Find(tx, email)
	if former.IsBoundTo(person) {
		return account.Refusal{Reason: lang.Mark("you have an account here under another address")}
	}
	return err
}

// ownFactor returns the request for what an account needs besides its upstream, or nil.
func ownFactor(a account.Account) *web.Problem {
	switch {
	case a.TOTP != nil:
		return errNeedCode
	case len(a.Passkeys) > 0:
		return errAlsoPasskey
	case a.PasswordHash != "" && a.Upstream == nil:
		return errOnceThePassword
	}
	return nil
}

// checkOwnFactor is for an account that has one.
func (u Upstreams) checkOwnFactor(r Request, found account.Account) (Proof, error) {
	needed := ownFactor(found)
	switch {
	case u.passkeys.Offered(r.Request):
		return u.passkeys.Check(r)
	case needed == errNeedCode && u.codes.offered(r.Request):
		return u.codes.check(r, found)
	case needed == errOnceThePassword && u.passwords.Offered(r.Request):
		return u.passwords.Check(r)
	}
	return Proof{}, needed
}

// bind keeps what the upstream said. The first time, it ends the sessions and the link that didn't rest on it.
func (u Upstreams) bind(tx store.Tx, r Request, found *account.Account, person account.Identity) error {
	wasBound := found.IsBoundTo(person)
	found.Upstream = &person
	found.Name = cmp.Or(person.Name, found.Name)
	if wasBound {
		return nil
	}
	found.Link = ""
	if err := IndexBinding(tx, *found); err != nil {
		return err
	}
	if err := found.EndSessions(tx); err != nil {
		return err
	}
	return u.config.Log.Event(r.Request, "account_bound", found.Email, person.Issuer).Record(tx)
}

// IndexBinding lets an account be found by the person whom it is bound to, if any.
func IndexBinding(tx store.Tx, bound account.Account) error {
	if bound.Upstream == nil || bound.Upstream.Subject == "" {
		return nil
	}
	return subjectRows.Put(tx, bound.Upstream.Key(), bound.Email)
}
