package emaillogin

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/rp/internal/sessions"
	"github.com/fwdnet/spresso/store"
)

var errOtherBrowser = web.Refuse(http.StatusBadRequest, "no_challenge",
	"That link works once, for 10 minutes, and only in the browser where you started. If you started on another device, type the code from the mail there.")

var errDamagedLink = web.Refuse(http.StatusBadRequest, "no_challenge", "That link is damaged. Type the code from the mail instead.")

func (f *Flow) redeemCode(w http.ResponseWriter, r *http.Request) error {
	id := r.PostFormValue("id")
	waiting, err := f.sender.Find(r, id)
	if err != nil {
		return err
	}
	right, err := f.sender.Check(r, waiting.Email, r.PostFormValue("code"), id)
	left, wrong := errors.AsType[mail.WrongCode](err)
	switch {
	case wrong && web.WantsPage(r):
		return web.Redirect(w, r, fmt.Sprintf("%s&left=%d", f.codePath(r, id), left))
	case wrong:
		return f.Pages.ShowCode(w, r, http.StatusBadRequest, waiting, left.Problem().Phrase)
	case errors.Is(err, mail.ErrNoChallenge):
		return f.refuseUnlessSignedIn(w, r, waiting, mail.ErrNoChallenge)
	case err != nil:
		return err
	}
	right.Return = waiting.Return // The code may be from a mail that another tab asked for.
	return f.signIn(w, r, right, mail.ErrNoChallenge)
}

func (f *Flow) redeemLink(w http.ResponseWriter, r *http.Request) error {
	waiting, err := f.sender.Find(r, r.FormValue("id"))
	if errors.Is(err, mail.ErrNoChallenge) && r.FormValue("key") == "" {
		return errDamagedLink
	}
	if errors.Is(err, mail.ErrNoChallenge) {
		return errOtherBrowser
	}
	if err != nil {
		return err
	}
	if !f.sender.HasLink(r, waiting, r.FormValue("key")) {
		return f.Pages.ShowCode(w, r, http.StatusBadRequest, waiting, errDamagedLink.Phrase)
	}
	return f.signIn(w, r, waiting, errOtherBrowser)
}

// signIn spends a challenge whose code or link was right, and starts its session.
func (f *Flow) signIn(w http.ResponseWriter, r *http.Request, answered mail.Challenge, ifUsed *web.Problem) error {
	if err := f.Rule.Recheck(r.Context(), answered.Email); err != nil {
		return err
	}
	user := sessions.User{Email: string(answered.Email), Method: method, SignedInAt: time.Now().UTC()}
	err := f.Sessions.Start(w, r, user, func(tx store.Tx) error { return f.sender.Spend(tx, answered) })
	if errors.Is(err, mail.ErrNoChallenge) {
		return f.refuseUnlessSignedIn(w, r, answered, ifUsed)
	}
	if err != nil {
		return err
	}
	f.sender.Answered(r, answered)
	return f.Pages.Leave(w, r, answered.Return)
}

// refuseUnlessSignedIn spares a refusal to someone whose login has worked: in another
// tab, or at the first of two clicks. It starts no session.
func (f *Flow) refuseUnlessSignedIn(w http.ResponseWriter, r *http.Request, waiting mail.Challenge, refusal *web.Problem) error {
	user, err := f.Sessions.Get(r)
	alreadyWorked := err == nil && waiting.Used && user.Email == string(waiting.Email)
	if !alreadyWorked {
		return refusal
	}
	return f.Pages.Leave(w, r, waiting.Return)
}
