package idp

import (
	"embed"
	"errors"
	"net/http"
	"strings"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/store"
)

//go:embed assets
var assets embed.FS

// A site may name any forwarder. The pin, not a list, is what protects the user.
const anyForwarder = "https: http://*.localhost:* http://localhost:*"

var (
	// IdPdoc. Any opener policy here would end the login.
	dialogPage = web.NewPage(web.PageSpec{
		Files: assets, Template: "dialog.html", Scripts: []string{"request.js", "forwarders.js", "dialog.js"},
		Allow: "connect-src 'self'; frame-src 'self' " + anyForwarder, Opener: "unsafe-none",
	})
	homePage = web.NewPage(web.PageSpec{Files: assets, Template: "home.html"})
)

func (p *Provider) serveDialog(w http.ResponseWriter, _ *http.Request) error {
	return dialogPage.Render(w, http.StatusOK, map[string]any{
		"Origin": string(p.origin), "Name": p.origin.Host(), "Confirm": p.confirm, "Pin": pin.Policy, "Path": pin.Path,
	})
}

// pinCheckHandler serves the helper frame that fetches FWDdoc for the dialog.
// Its sandbox makes the request carry "Origin: null" in place of the mail domain.
func pinCheckHandler(origin wire.Origin) web.Handler {
	page := web.NewPage(web.PageSpec{
		Files: assets, Template: "pincheck.html", Scripts: []string{"pincheck.js"},
		Allow:    "sandbox allow-scripts; connect-src " + anyForwarder,
		FramedBy: string(origin), Referrer: "no-referrer", Opener: "unsafe-none",
	})
	return func(w http.ResponseWriter, _ *http.Request) error {
		return page.Render(w, http.StatusOK, pin.Document)
	}
}

func (p *Provider) serveHome(w http.ResponseWriter, r *http.Request) error {
	current, err := p.sessions.Get(r)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return homePage.Render(w, http.StatusOK, map[string]any{
		"Name": p.origin.Host(), "Domains": strings.Join(p.domains, ", "), "Email": current.Email,
	})
}
