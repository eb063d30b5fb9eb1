package gateway

import (
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/fwdnet/spresso/internal/session"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/access"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

type app struct {
	*Gateway
	origin        wire.Origin
	policy        access.Policy
	public        publicPaths
	passPreflight bool
	proxy         http.Handler // nil for an app that uses forward auth

	// These are for an app on another origin than the login's.
	routes   *web.Mux
	sessions session.Sessions[appSession]
	browser  web.Cookie
}

func (g *Gateway) newApp(described App) (a *app, err error) {
	a = &app{Gateway: g, passPreflight: described.PassPreflight}
	if a.origin, err = wire.ParseOrigin(described.Origin); err != nil {
		return nil, err
	}
	settings := access.Settings{
		Allow: described.Allow, Deny: described.Deny, Methods: described.Methods, GroupsFrom: g.groupsFrom, RequireGroups: described.RequireGroups,
	}
	if a.policy, err = access.NewPolicy(settings, g.groups); err != nil {
		return nil, err
	}
	a.policy.Warn(g.log.With("app", a.origin))
	if a.public, err = parsePublicPaths(described.Public); err != nil {
		return nil, err
	}
	if described.Upstream == "" && len(g.proxies) == 0 {
		return nil, errors.New("give it an upstream, or for forward auth, name the proxy in --trusted-proxy")
	}
	if described.Upstream != "" {
		if a.proxy, err = a.newProxy(described.Upstream); err != nil {
			return nil, err
		}
	}
	if len(described.Allow) == 0 && !slices.Contains(a.public, "/") {
		g.log.Warn("nobody can use this app until a rule lets them in; see --allow", "app", a.origin)
	}
	if a.origin != g.origin {
		a.prepareHandOff()
	}
	return a, nil
}

var errDenied = errors.New("no rule lets the user in")

// decide returns the user whom the app is to see, who is nobody for a stranger
// on a public path. With errDenied, it returns who was turned away.
func (a *app) decide(r *http.Request, method string, target *url.URL) (rp.User, error) {
	if a.passesAsPreflight(r, method, target) {
		return rp.User{}, nil
	}
	user, err := a.user(r)
	refusal := a.policy.Decide(applicant(user)).Refusal
	switch {
	case err == nil && refusal == "":
		a.login.LogAccess(r.Context(), user, a.origin.Host(), "")
		return user, nil
	case a.public.cover(target):
		return rp.User{}, nil
	case err == nil:
		a.login.LogAccess(r.Context(), user, a.origin.Host(), string(refusal))
		return user, errDenied
	case errors.Is(err, store.ErrNotFound):
		return rp.User{}, web.ErrSignedOut
	}
	return rp.User{}, err
}

func applicant(user rp.User) access.User {
	return access.User{Email: user.Email, Method: string(user.Method), Groups: user.Groups}
}

func (a *app) admits(user rp.User) bool { return a.policy.Decide(applicant(user)).Admits() }

// user goes back to the login's session each time, so signing out anywhere ends access everywhere.
func (a *app) user(r *http.Request) (rp.User, error) {
	if a.routes == nil {
		return a.login.User(r)
	}
	own, err := a.sessions.Get(r)
	if err != nil {
		return rp.User{}, err
	}
	user, err := a.login.Session(r.Context(), own.Session)
	if err == nil && own.Refused && a.admits(user) {
		// Only the browser that made the better login may gain by it, through a new hand-off.
		return rp.User{}, store.ErrNotFound
	}
	return user, err
}

// refuse answers a request for target that decide didn't let through.
func (a *app) refuse(w http.ResponseWriter, r *http.Request, method, target string, user rp.User, err error) {
	web.SetHSTS(w.Header(), a.origin)
	w.Header().Set("Cache-Control", "no-store")
	if !web.IsLocalPath(target) {
		target = "/"
	}
	switch {
	case errors.Is(err, errDenied):
		denial := access.Denial{Policy: a.policy, User: applicant(user), App: a.origin.Host(), Logout: a.prefix + "logout", Return: web.Pack(target)}
		err = denial.Send(w, r, a.languages.For(r))
	case errors.Is(err, web.ErrSignedOut) && method == http.MethodGet && web.WantsPage(r):
		err = a.sendToLogin(w, r, web.Pack(target))
	case errors.Is(err, web.ErrSignedOut):
		err = web.SignedOut(r, a.origin, a.prefix)
	}
	if err != nil {
		web.Fail(w, r, a.log, a.languages, err)
	}
}
