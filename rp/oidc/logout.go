package oidc

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// A logoutRequest is what an app asked for, once checked.
type logoutRequest struct {
	Client    string `json:"client,omitempty"`
	SessionID string `json:"sid,omitempty"` // from id_token_hint
	URI       string `json:"uri,omitempty"`
	State     string `json:"state,omitempty"`
	// A faulty request counts for nothing, but the user can still sign out.
	Faulty bool `json:"faulty,omitempty"`
}

func (b *Bridge) startLogout(w http.ResponseWriter, r *http.Request) error {
	request, err := b.readLogout(r.Context(), r.Form)
	if err != nil {
		return err
	}
	token, err := b.logouts.Seal(request)
	if err == nil && len(token) > maxSealed {
		token, err = b.logouts.Seal(logoutRequest{Faulty: true})
	}
	if err != nil {
		return err
	}
	return web.Redirect(w, r, b.url(confirmLogoutRoute+"?request="+token))
}

func (b *Bridge) readLogout(ctx context.Context, form url.Values) (logoutRequest, error) {
	request := logoutRequest{Client: form.Get("client_id"), URI: form.Get("post_logout_redirect_uri"), State: form.Get("state")}
	text := form.Get("id_token_hint")
	if text == "" {
		return request, nil
	}
	hint, err := b.openHint(ctx, text)
	if errors.Is(err, errNotOurs) {
		return logoutRequest{Faulty: true}, nil
	}
	if err != nil {
		return request, err
	}
	if request.Client != "" && request.Client != hint.Client {
		return logoutRequest{Faulty: true}, nil
	}
	request.Client = hint.Client
	request.SessionID = hint.SessionID
	return request, nil
}

// finishLogout asks first unless the app has shown an ID token of this very
// session. Otherwise any page could sign the user out.
func (b *Bridge) finishLogout(w http.ResponseWriter, r *http.Request) error {
	token, err := b.logouts.Open(r.FormValue("request"))
	if err != nil {
		return errExpired
	}
	request := token.Value
	c := b.clients[request.Client]
	registered := c != nil && listed(c.PostLogoutRedirectURIs, request.URI)
	if request.URI != "" && !registered {
		request = logoutRequest{Faulty: true}
	}
	page := map[string]any{"Host": b.issuer.Host(), "Faulty": request.Faulty, "Action": b.prefix + confirmLogoutRoute, "Request": r.FormValue("request")}

	user, err := b.login.User(r)
	switch {
	case errors.Is(err, store.ErrNotFound):
	case err != nil:
		return err
	case r.Method != http.MethodPost && request.SessionID != b.sid(request.Client, user.SessionID):
		page["Email"] = user.Email
		return b.logoutPage.In(b.languages.For(r)).Render(w, http.StatusOK, page)
	default:
		if err := b.login.EndSession(r.Context(), user.SessionID); err != nil {
			return err
		}
	}
	if err := b.endExpiredSession(r.Context(), request); err != nil {
		return err
	}
	if request.URI == "" {
		return b.logoutPage.In(b.languages.For(r)).Render(w, http.StatusOK, page)
	}
	return web.SeeOther(w, withQuery(request.URI, url.Values{"state": {request.State}}))
}
