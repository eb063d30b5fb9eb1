package rp

import (
	"cmp"
	"embed"
	"net/http"
	"net/url"

	"github.com/fwdnet/spresso/internal/web"
)

//go:embed assets
var assets embed.FS

var (
	// RPdoc. It has no frames, because the dialog can count them.
	loginPage = web.NewPage(web.PageSpec{
		Files: assets, Template: "login.html", Scripts: []string{"popup.js", "login.js"},
		Allow: "connect-src 'self'", Opener: "same-origin-allow-popups",
	})
	// RPRedirDoc. After an HTTP redirect, the dialog could read this site's
	// response time. Any opener policy here would end the login.
	redirPage = web.NewPage(web.PageSpec{
		Files: assets, Template: "redir.html", Scripts: []string{"redir.js"},
		Referrer: "no-referrer", Opener: "unsafe-none",
	})
	homePage = web.NewPage(web.PageSpec{Files: assets, Template: "home.html"})
)

// returnPath returns where the user wants to go next, or "/" and false if that
// is not on this site.
func returnPath(r *http.Request) (string, bool) {
	if path := cmp.Or(r.FormValue("return"), "/"); web.IsLocalPath(path) {
		return path, true
	}
	return "/", false
}

func (l *Login) serveLoginPage(w http.ResponseWriter, r *http.Request) error {
	status := http.StatusOK
	path, ok := returnPath(r)
	if !ok {
		status = http.StatusBadRequest
	}
	return loginPage.Render(w, status, map[string]any{
		"Origin":    string(l.origin),
		"Site":      l.origin.Host(),
		"Done":      l.prefix + "done?return=" + url.QueryEscape(path),
		"BadReturn": !ok,
	})
}

func (l *Login) serveRedirPage(w http.ResponseWriter, _ *http.Request) error {
	return redirPage.Render(w, http.StatusOK, nil)
}

// leaveLoginPage cuts every handle that the dialog has kept on this tab, before
// the tab shows one of the site's own pages.
func (l *Login) leaveLoginPage(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	path, _ := returnPath(r)
	return web.SeeOther(w, l.origin.URL(path))
}

// Home returns a handler for "/" that shows who is signed in, for a server
// with no pages of its own.
func (l *Login) Home() http.Handler {
	mux := web.NewMux(l.origin, l.log)
	mux.Get("/{$}", func(w http.ResponseWriter, r *http.Request) error {
		user, _ := UserFrom(r.Context())
		return homePage.Render(w, http.StatusOK, map[string]any{"Site": l.origin.Host(), "Prefix": l.prefix, "Email": user.Email})
	})
	return l.Optional(mux)
}
