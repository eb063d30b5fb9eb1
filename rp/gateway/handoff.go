package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

// A hand-off gives an app's host a cookie of its own, with no cookie shared
// across a domain:
//
//  1. The app's host gives the browser a random cookie, and sends it to the
//     login's host with that cookie's hash.
//  2. Once the user is signed in there, the browser comes back with a ticket.
//  3. The app's host spends the ticket, if this browser has that cookie.
//
// A sign-out goes the same way if the app's host knows of no live session, since
// the login's host may have a newer one.
const (
	handOffRoute  = "hand-off"
	signOutRoute  = "hand-off/sign-out"
	callbackRoute = "callback"

	ticketLifetime  = time.Minute
	browserLifetime = time.Hour
	// The login's own session usually ends first, and takes this one with it.
	appSessionLifetime = 30 * 24 * time.Hour
	// Whoever no rule lets in needs one only to be told so, and must not fill the store.
	refusedLifetime = 10 * time.Minute
)

// ticketLimit is for one session. Each ticket can become a row that outlasts it.
var ticketLimit = throttle.Limit{Name: "rp/hand-off", Count: 300, Per: time.Hour, Message: lang.Mark("You have been signed in to apps too many times in a row.")}

type ticket struct {
	App     wire.Origin `json:"app"`
	Browser string      `json:"browser"`
	Session string      `json:"session"`
	SignOut bool        `json:"sign_out,omitempty"`
	Refused bool        `json:"refused,omitempty"`
}

type appSession struct {
	Session string `json:"session"`           // the login's
	Refused bool   `json:"refused,omitempty"` // No rule let the user in at the hand-off.
}

var appSessionRows = table.Sessions[appSession]("rp/app-session/*/")

func (a *app) prepareHandOff() {
	// Cookies ignore ports, so two apps on one host name need two names.
	suffix := ""
	if _, port, err := net.SplitHostPort(a.origin.Host()); err == nil {
		suffix = "-" + port
	}
	a.browser = web.NewCookie(a.origin, "spresso-hand-off"+suffix)
	a.sessions = session.Sessions[appSession]{
		Store: a.store, Rows: appSessionRows.For(a.origin.Host()),
		Cookie: web.NewCookie(a.origin, "spresso-app"+suffix), Lifetime: appSessionLifetime,
	}
	a.routes = web.NewMux(a.origin, a.log, a.languages)
	a.routes.Get(a.prefix+"{$}", a.showAccountOrLogin)
	a.routes.Get(a.prefix+callbackRoute, a.spendTicket)
	a.routes.Post(a.prefix+"logout", a.logout)
}

// showAccountOrLogin does on an app's host what the login page does on its own.
func (a *app) showAccountOrLogin(w http.ResponseWriter, r *http.Request) error {
	if email := r.FormValue("email"); email != "" { // This shows the form even to someone who is signed in.
		query := url.Values{"email": {email}, "return": {a.prefix + a.ticketRequest(w, r, handOffRoute, web.ReturnPath(r))}}
		return web.Redirect(w, r, a.login.URL()+"?"+query.Encode())
	}
	if user, err := a.user(r); err == nil && !r.Form.Has("return") {
		return access.Account{Email: user.Email, App: a.origin.Host(), Logout: a.prefix + "logout"}.Send(w, a.languages.For(r))
	}
	return a.sendToLogin(w, r, web.ReturnPath(r))
}

func (a *app) sendToLogin(w http.ResponseWriter, r *http.Request, target string) error {
	if a.routes == nil {
		return web.Redirect(w, r, a.login.URL()+"?return="+url.QueryEscape(target))
	}
	return a.askForTicket(w, r, handOffRoute, target)
}

func (a *app) askForTicket(w http.ResponseWriter, r *http.Request, route, target string) error {
	return web.Redirect(w, r, a.login.URL()+a.ticketRequest(w, r, route, target))
}

// ticketRequest is the first step. It returns where to go next, below the login's prefix.
func (a *app) ticketRequest(w http.ResponseWriter, r *http.Request, route, target string) string {
	secret := cmp.Or(a.browser.Read(r), rand.Text()) // Tabs share it.
	a.browser.Set(w, secret, browserLifetime)
	query := url.Values{"app": {a.origin.Host()}, "browser": {token.Hash(secret)}, "return": {target}}
	return route + "?" + query.Encode()
}

func (g *Gateway) issueTicket(w http.ResponseWriter, r *http.Request) error {
	a := g.apps[r.FormValue("app")]
	browser := r.FormValue("browser")
	if a == nil || a.routes == nil || len(browser) != len(token.Hash("")) {
		return web.Refuse(http.StatusBadRequest, "bad_hand_off", "This link doesn't lead to an app that signs in here.")
	}
	user, _ := rp.UserFrom(r.Context())
	signOut := r.URL.Path == g.prefix+signOutRoute
	if !signOut {
		if err := a.limitTickets(r, user); err != nil {
			return err
		}
	}
	sealedTicket, err := g.tickets.Seal(ticket{App: a.origin, Browser: browser, Session: user.SessionID, SignOut: signOut, Refused: !a.admits(user)})
	if err != nil {
		return err
	}
	query := url.Values{"ticket": {sealedTicket}, "return": {web.ReturnPath(r)}}
	return web.Redirect(w, r, a.origin.URL(g.prefix+callbackRoute+"?"+query.Encode()))
}

// limitTickets bounds what a visitor can make the site store. Strangers on their network can't lock out a user whom a rule names.
func (a *app) limitTickets(r *http.Request, user rp.User) error {
	if err := throttle.Take(r.Context(), a.store, ticketLimit.For(user.SessionID)); err != nil {
		return err
	}
	if a.policy.Names(applicant(user)) {
		return nil
	}
	return a.login.LimitByIP(r, "app-cookie", appSessionLifetime)
}

// A failure is a page and not a new attempt, so a browser without cookies can't loop.
var errBadTicket = web.Refuse(http.StatusBadRequest, "bad_hand_off",
	"This sign-in has expired, was already used, or was started in another browser. Allow cookies for this site, and open it again.")

func (a *app) spendTicket(w http.ResponseWriter, r *http.Request) error {
	given, err := a.tickets.Open(r.FormValue("ticket"))
	if err != nil {
		return errBadTicket
	}
	err = a.redeem(w, r, given)
	if errors.Is(err, token.ErrSpent) {
		return errBadTicket
	}
	if err != nil {
		return err
	}
	return web.ReturnTo(w, r, a.origin, web.ReturnPath(r))
}

// redeem spends a ticket, and does what it says if it was made for this app and this browser.
func (a *app) redeem(w http.ResponseWriter, r *http.Request, given token.Opened[ticket]) error {
	t := given.Value
	secret := a.browser.Read(r)
	ours := t.App == a.origin && secret != "" && t.Browser == token.Hash(secret)
	if t.Session == "" { // Anyone can get such a ticket, so it must cost no write.
		if !ours {
			return errBadTicket
		}
		return nil
	}
	if !ours {
		// Whoever made this browser ask for the ticket must not find it unspent in a log.
		if err := a.store.Update(r.Context(), given.Spend); err != nil {
			return err
		}
		return errBadTicket
	}
	if t.SignOut {
		if err := a.store.Update(r.Context(), given.Spend); err != nil {
			return err
		}
		return a.login.EndSession(context.WithoutCancel(r.Context()), t.Session) // There is no second try.
	}
	sessions := a.sessions
	if t.Refused {
		sessions.Lifetime = refusedLifetime
	}
	return sessions.Start(w, r, appSession{Session: t.Session, Refused: t.Refused}, given.Spend)
}

// logout ends the login's session, and with it every app's.
func (a *app) logout(w http.ResponseWriter, r *http.Request) error {
	user, err := a.user(r)
	switch {
	case errors.Is(err, store.ErrNotFound) && web.WantsPage(r):
		return a.askForTicket(w, r, signOutRoute, web.ReturnPath(r))
	case errors.Is(err, store.ErrNotFound):
		return web.ErrSignedOut // A script can't go that way, and must not report success.
	case err != nil:
		return err
	}
	if err := a.login.EndSession(r.Context(), user.SessionID); err != nil {
		return err
	}
	if err := a.sessions.End(w, r); err != nil {
		return err
	}
	if !web.WantsPage(r) {
		return web.JSON(w, http.StatusOK, struct{}{})
	}
	return web.ReturnTo(w, r, a.origin, web.ReturnPath(r))
}
