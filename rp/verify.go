package rp

import (
	"context"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp/internal/sessions"
	"github.com/fwdnet/spresso/store"
)

// finishLogin is step 11 of a login. Any attempt spends the token.
func (l *Login) finishLogin(w http.ResponseWriter, r *http.Request) error {
	if r.PostForm.Has("tag") && !r.PostForm.Has("login_session_token") {
		return l.tab.refuseTag(r)
	}
	login, err := l.openToken(r.PostFormValue("login_session_token"))
	if err != nil {
		return err
	}
	user, refusal := l.verify(r.Context(), login, r.PostFormValue("eia"))
	if refusal != nil {
		if err := l.store.Update(r.Context(), login.spend); err != nil {
			return err
		}
		return refusal
	}
	err = l.sessions.Start(w, r, user, func(tx store.Tx) error {
		if err := l.tab.checkTag(tx, login); err != nil {
			return err
		}
		if err := login.spend(tx); err != nil {
			return err
		}
		return markProviderUsed(tx, login)
	})
	if err != nil {
		return err
	}

	// The login page's form has a return path, and goes straight on to it. A script gets the user.
	if r.PostForm.Has("return") && web.WantsPage(r) {
		return l.pages.leaveLoginPage(w, r)
	}
	return web.JSON(w, http.StatusOK, l.gate.present(user))
}

// verify returns the user that eia vouches for, if it answers this very login.
func (l *Login) verify(ctx context.Context, login pendingLogin, eia string) (sessions.User, error) {
	request := login.Request
	request.Sealed = request.Sealed || l.required.sealed // The token may be from before a restart.

	box, err := wire.ParseBox(eia)
	if err != nil {
		return sessions.User{}, badAssertion(http.StatusBadRequest, err)
	}
	assertion, err := wire.OpenAssertion(box, request.IAKey)
	if err != nil {
		return sessions.User{}, badAssertion(http.StatusBadRequest, err)
	}
	// Not even an unknown key causes a fetch: that would show the provider this site.
	support, method, err := l.providers.signerOf(ctx, login)
	if err != nil {
		return sessions.User{}, err
	}
	if err := l.checkStillAllowed(login, support); err != nil {
		return sessions.User{}, err
	}
	if err := assertion.Verify(request, support); err != nil {
		return sessions.User{}, badAssertion(http.StatusForbidden, err)
	}
	attributes, err := wire.ParseAttributes(assertion.Attributes)
	if err != nil {
		return sessions.User{}, badAssertion(http.StatusBadRequest, err)
	}
	attributes = attributes.Only(request.Claims)
	if support.Has(wire.FeatureStandIn) {
		attributes = wire.Attributes{} // It knows only the mailbox, even where a domain delegates to it.
	}
	return sessions.User{
		Email:      string(request.Email),
		Name:       attributes.Name,
		Groups:     attributes.Groups,
		Method:     string(method),
		SignedInAt: time.Now().UTC(),
	}, nil
}

// checkStillAllowed repeats a check of the start, since the settings or the document may have changed.
func (l *Login) checkStillAllowed(login pendingLogin, support wire.Support) error {
	if login.InTab {
		return l.tab.checkOn()
	}
	return l.required.checkProvider(support)
}

func badAssertion(status int, cause error) error {
	return web.Refuse(status, "bad_assertion", "Your email provider's answer was refused: {reason}. Please try again.", cause)
}
