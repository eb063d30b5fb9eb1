package rp

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// A User is someone who has signed in.
type User struct {
	// Email is the address in its normal form: lower case, NFC, and the domain
	// in A-labels. It is what identifies the user.
	Email string `json:"email"`
	// Name and Groups are there if the site asked and the user agreed. They are
	// only the word of Email's domain: any domain can claim any group. Groups is nil
	// unless she shared them, and lacks any that has the name of a site's group.
	Name   string   `json:"name,omitempty"`
	Groups []string `json:"groups,omitzero"`
	// SiteGroups are those of Config.Groups that she is in.
	SiteGroups []string `json:"site_groups,omitempty"`

	Method     Method    `json:"method"`
	SignedInAt time.Time `json:"signed_in_at"`

	// SessionID names the session, for Login.Session and Login.EndSession. It is no
	// secret: it can't be turned into a cookie. It stays when the same address signs
	// in again in the same browser, while the fields above become that login's.
	SessionID string `json:"-"`
}

// A Method is how a user proved their address.
type Method string

const (
	// MethodSpresso means that the user's email provider vouched for the address.
	MethodSpresso Method = "spresso"
	// MethodStandIn means that the address has no provider, and the site's stand-in vouched for it.
	MethodStandIn Method = "stand-in"
	// MethodEmail means that the user followed a link, or typed a code, from a mail.
	MethodEmail Method = "email"
)

type userKey struct{}

// UserFrom returns the user of a request that came through Require or Optional.
func UserFrom(ctx context.Context) (User, bool) {
	user, ok := ctx.Value(userKey{}).(User)
	return user, ok
}

// Require lets only signed-in users through to next. A browser is sent to the
// login page and then back; a script gets 401.
func (l *Login) Require(next http.Handler) http.Handler {
	return l.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, ok := UserFrom(r.Context()); ok {
			next.ServeHTTP(w, r)
			return
		}
		if err := l.sendToLogin(w, r); err != nil {
			web.Fail(w, r, l.log, l.languages, err)
		}
	}))
}

func (l *Login) sendToLogin(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Cache-Control", "no-store")
	if r.Method != http.MethodGet || !web.WantsPage(r) {
		return web.SignedOut(r, l.origin, l.prefix)
	}
	// RequestURI is the whole path, even behind http.StripPrefix.
	back := r.RequestURI
	if !web.IsLocalPath(back) {
		back = r.URL.RequestURI()
	}
	return web.Redirect(w, r, l.prefix+"?return="+url.QueryEscape(web.Pack(back)))
}

// Optional lets everyone through to next, with their user if they have signed in.
func (l *Login) Optional(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, err := l.User(r)
		switch {
		case err == nil:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, user)))
		case errors.Is(err, store.ErrNotFound):
			next.ServeHTTP(w, r)
		default:
			web.Fail(w, r, l.log, l.languages, err)
		}
	})
}

// URL returns the address of the login page, such as "https://shop.example/spresso/".
// Add ?return=PATH to say where the user goes next.
func (l *Login) URL() string { return l.origin.URL(l.prefix) }

func (l *Login) whoami(w http.ResponseWriter, r *http.Request) error {
	user, err := l.User(r)
	if errors.Is(err, store.ErrNotFound) {
		return web.ErrSignedOut.SendJSON(w, l.languages.For(r))
	}
	if err != nil {
		return err
	}
	return web.JSON(w, http.StatusOK, user)
}

func (l *Login) logout(w http.ResponseWriter, r *http.Request) error {
	if err := l.sessions.End(w, r); err != nil {
		return err
	}
	if !web.WantsPage(r) {
		return web.JSON(w, http.StatusOK, struct{}{})
	}
	return web.ReturnTo(w, r, l.origin, web.ReturnPath(r))
}
