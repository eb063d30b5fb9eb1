// Package emaillogin signs a user in at a site with a mailed link or code.
//
// Such a mail shows the user's mail host the site, and passes by any second factor at a provider. So no mail
// goes before a page has said so, and the site's Rule is asked both before the mail and before the session.
// The code is spent in the transaction that starts the session, so it gives just one.
package emaillogin

import (
	"context"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp/internal/sessions"
)

// method is rp.MethodEmail.
const method = "email"

// A Rule says who may sign in by email.
type Rule interface {
	// Admit returns the address in the request's form, or refuses it.
	Admit(r *http.Request) (Offer, error)
	// Recheck refuses an address that Admit took, if it has come to have a provider. It fetches nothing.
	Recheck(ctx context.Context, email wire.Address) error
}

// An Offer is an address that may get a mail. It travels sealed in the URL of its page, so that no log holds it.
type Offer struct {
	Email       wire.Address
	HasProvider bool
}

// Pages are the site's own.
type Pages interface {
	ShowLogin(w http.ResponseWriter, r *http.Request) error
	ShowOffer(w http.ResponseWriter, r *http.Request, offer Offer) error
	ShowCode(w http.ResponseWriter, r *http.Request, status int, waiting mail.Challenge, problem lang.Phrase) error
	// OrLoginPage shows a handler's refusal on the login page.
	OrLoginPage(web.Handler) web.Handler
	// Leave sends a signed-in user on to a path of the site.
	Leave(w http.ResponseWriter, r *http.Request, path string) error
}

// Config sets up a Flow.
type Config struct {
	Mail     mail.CodeSenderConfig // Its Mailer may be nil if Rule admits nobody.
	Prefix   string
	Rule     Rule
	Pages    Pages
	Sessions *sessions.Sessions
}

// A Flow leads from a typed address, through the offer and the mail, to a session.
type Flow struct {
	Config
	sender *mail.SiteSender
	offers token.Sealer[Offer]
}

// New returns a Flow.
func New(ctx context.Context, config Config) (*Flow, error) {
	origin := config.Mail.Origin
	offers, err := token.LoadSealer[Offer](ctx, config.Mail.Store, "rp/offer/"+origin.Host(), time.Hour)
	if err != nil {
		return nil, err
	}
	sender := mail.NewSiteSender(config.Mail, origin.URL(config.Prefix+"email/link"))
	return &Flow{Config: config, sender: sender, offers: offers}, nil
}

// Monitor knows how the mail server is doing.
func (f *Flow) Monitor() *mail.Monitor { return f.sender.Monitor }

// AddRoutes adds those under the prefix and "email".
func (f *Flow) AddRoutes(mux *web.Mux) {
	mux.Get(f.Prefix+"email", f.showOffer)
	mux.Post(f.Prefix+"email", f.Pages.OrLoginPage(f.makeOffer))
	mux.Post(f.Prefix+"email/send", f.Pages.OrLoginPage(f.send))
	mux.Get(f.Prefix+"email/code", f.Pages.OrLoginPage(f.showCode))
	mux.Post(f.Prefix+"email/code", f.Pages.OrLoginPage(f.redeemCode))
	mux.Get(f.Prefix+"email/link", f.Pages.OrLoginPage(f.redeemLink))
}
