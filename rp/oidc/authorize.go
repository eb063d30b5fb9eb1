package oidc

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"
	"net/url"
	"time"

	spec "github.com/zitadel/oidc/v3/pkg/oidc"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

//go:embed assets
var assets embed.FS

var errExpired = web.Refuse(http.StatusBadRequest, "expired", "This request has expired. Go back to the app and start again.")

// continueAuthorization runs each time the browser comes back with a request. It
// can't loop: it leads only to the app, or to a page that waits for the user.
func (b *Bridge) continueAuthorization(w http.ResponseWriter, r *http.Request) error {
	token, err := b.requests.Open(r.FormValue("request"))
	if err != nil {
		return errExpired
	}
	request := token.Value
	c, err := b.registered(request) // The config may have changed since.
	if err != nil {
		return err
	}
	if r.PostFormValue("cancel") != "" {
		return b.refuse(w, r, request, refusal{"access_denied", "The user declined."})
	}
	user, err := b.login.User(r)
	signedIn := err == nil
	if !signedIn && !errors.Is(err, store.ErrNotFound) {
		return err
	}

	again := b.prefix + continueRoute + "?" + url.Values{"request": {r.FormValue("request")}}.Encode()
	loginURL := func(email string) string {
		return withQuery(b.login.URL(), url.Values{"return": {again}, "email": {email}})
	}
	someoneElse, err := b.hintNamesAnother(r.Context(), request, c, user)
	if err != nil {
		return err
	}
	silent := request.prompts(spec.PromptNone)
	verdict := c.policy.Decide(applicant(user))
	native := c.native(request.RedirectURI)
	if c.OfflineLifetime == 0 || silent { // OpenID Connect ignores offline_access where the user can't be asked.
		request.Scopes = withoutOffline(request.Scopes)
	}
	mustSignIn := !signedIn || someoneElse || request.wantsNewerLogin(user)
	switch {
	case mustSignIn && silent:
		return b.refuse(w, r, request, refusal{"login_required", "The user must sign in."})
	case someoneElse && request.answeredBy(user):
		return b.refuse(w, r, request, refusal{"login_required", "The user who signed in is not the one in id_token_hint."})
	case someoneElse:
		return web.Redirect(w, r, loginURL(request.Email))
	case mustSignIn:
		return web.Redirect(w, r, loginURL(cmp.Or(request.Email, user.Email)))
	case !verdict.Admits():
		b.login.LogAccess(r.Context(), user, c.ID, string(verdict.Refusal))
		if silent {
			return b.refuse(w, r, request, refusal{"access_denied", "No rule lets this user in."})
		}
		denial := access.Denial{Policy: c.policy, User: applicant(user), App: c.nameAt(request.RedirectURI), Logout: b.prefix + "logout", Return: again}
		return denial.Send(w, r, b.languages.For(r))
	// Any program on the device can pose as a native app (RFC 8252, section 8.6).
	case native && silent:
		return b.refuse(w, r, request, refusal{"consent_required", "The user must confirm each request of a native app."})
	// The form names the user that it showed, in case another tab has changed that.
	case !silent && (native || request.wantsConfirmation(user)) && r.PostFormValue("as") != user.Email:
		claims, err := b.claims(r.Context(), consent{Client: c.ID, Scopes: request.Scopes}, user)
		if err != nil {
			return err
		}
		return b.consentPage.In(b.languages.For(r)).Render(w, http.StatusOK, map[string]any{
			"App": c.nameAt(request.RedirectURI), "Email": user.Email, "Action": again, "Switch": loginURL(request.Email),
			"Claims": claims, "Native": native, "Offline": wantsOffline(request.Scopes), "Lifetime": inWords(c.OfflineLifetime),
		})
	}
	if err := b.limitCodes(r, c, user); err != nil {
		return err
	}
	code, err := b.issued.issueCode(r.Context(), request, user)
	if err != nil {
		return err
	}
	b.login.LogAccess(r.Context(), user, c.ID, "")
	return b.respond(w, r, request, url.Values{"code": {code}})
}

// hintNamesAnother reports whether the request has an id_token_hint that is not for user.
func (b *Bridge) hintNamesAnother(ctx context.Context, request authRequest, c *client, user rp.User) (bool, error) {
	if request.Subject == "" {
		return false, nil
	}
	sub, err := b.subject(ctx, c, user)
	return sub != request.Subject, err
}

// answeredBy reports whether the user signed in after the app asked.
func (a *authRequest) answeredBy(user rp.User) bool { return user.SignedInAt.After(a.Started) }

func (a *authRequest) wantsNewerLogin(user rp.User) bool {
	tooOld := a.MaxAge != nil && time.Since(user.SignedInAt).Seconds() >= float64(*a.MaxAge)
	return (tooOld || a.prompts(spec.PromptLogin)) && !a.answeredBy(user)
}

// wantsConfirmation counts typing an address as choosing that account.
func (a *authRequest) wantsConfirmation(user rp.User) bool {
	if a.prompts(spec.PromptConsent) || wantsOffline(a.Scopes) {
		return true
	}
	hintsAtAnother := a.Email != "" && a.Email != user.Email
	mustChoose := a.prompts(spec.PromptSelectAccount) || hintsAtAnother
	return mustChoose && !a.answeredBy(user)
}
