// Package accountpage is where users look after their own accounts: their factors
// and sessions, the page that a link opens, and the recovery of a forgotten password.
//
// A session alone could be a stranger at an unlocked computer, so a change to the factors
// needs credentials from the last few minutes. Every such change goes through Site.Change.
package accountpage

import (
	"errors"
	"net/http"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/federation"
	"github.com/fwdnet/spresso/idp/internal/once"
	"github.com/fwdnet/spresso/idp/internal/pages"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// A Site is the pages of one provider.
type Site struct {
	Auth  *authn.Authenticator
	Scope account.Scope
	Store store.Store
	Log   seclog.Log
	Pages pages.Set
	Forms once.Forms

	Sender *mail.CodeSender // needed if the policy MailsRecovery
}

// AddRoutes serves the pages.
func (s *Site) AddRoutes(mux *web.Mux) {
	const root = pages.AccountPath
	mux.Get(pages.ConfirmPath, s.confirmPage())
	mux.Post("/idp/logout", s.signOut)

	// For password managers. One that asks under another name of ours must still reach the session's cookie.
	mux.Get("/.well-known/change-password", func(w http.ResponseWriter, _ *http.Request) error {
		return web.SeeOther(w, s.Pages.View.Origin.URL(root))
	})
	mux.Get(root, s.visitorsPage(web.PageSpec{Template: "account.html", Scripts: []string{"passkey.js", "account.js"}}, s.accountView))
	mux.Post(root+"/password", s.confirmed(s.setPassword))
	mux.Post(root+"/password/remove", s.confirmed(s.removePassword))
	mux.Post(root+"/passkey/offer", s.confirmed(s.offerPasskey))
	mux.Post(root+"/passkey", s.confirmed(s.addPasskey))
	mux.Post(root+"/passkey/rename", s.confirmed(s.renamePasskey))
	mux.Post(root+"/passkey/remove", s.confirmed(s.removePasskey))
	mux.Post(root+"/totp/offer", s.confirmed(s.offerTOTP))
	mux.Post(root+"/totp", s.confirmed(s.enableTOTP))
	mux.Post(root+"/totp/recovery", s.confirmed(s.renewRecoveryCodes))
	mux.Post(root+"/totp/remove", s.confirmed(s.disableTOTP))
	mux.Post(root+"/sessions/end", s.signedIn(s.endSessions))

	welcome := s.Pages.New(web.PageSpec{Template: "welcome.html", Scripts: []string{"passkey.js", "welcome.js"}})
	mux.Get(account.LinkPage, welcome.Fixed(s.Pages.View))
	mux.Post(account.LinkPage+"/describe", s.describeLink)
	mux.Post(account.LinkPage+"/passkey/offer", s.offerPasskeyByLink)
	mux.Post(account.LinkPage, s.redeemLink)
	mux.Get(pages.ReadyPath, s.visitorsPage(web.PageSpec{Template: "ready.html"}, s.readyView))

	s.addRecoveryRoutes(mux)
}

func (s *Site) confirmPage() web.Handler {
	page := s.Pages.Confirm()
	return func(w http.ResponseWriter, r *http.Request) error {
		v, err := s.Auth.Sessions.Current(r)
		if err != nil && !errors.Is(err, authn.ErrNeedCredentials) {
			return err
		}
		view := s.Pages.View
		view.Email = v.Email
		return page.Render(w, r, http.StatusOK, view)
	}
}

func (s *Site) signOut(w http.ResponseWriter, r *http.Request) error {
	if err := s.Auth.Sessions.End(w, r); err != nil {
		return err
	}
	return pages.Done(w, r, "/")
}

// A view is what a signed-in user's pages show.
type view struct {
	pages.View
	Account                  account.Account
	Upstream                 *federation.Upstream // the account's, once it is bound
	Devices                  []account.Device
	ThisDevice               string
	Confirmed, External      bool
	NeedsFactor, HasPassword bool
	ByMail, Admin            bool
}

// visitorsPage sends a browser with no session on to sign in.
func (s *Site) visitorsPage(spec web.PageSpec, viewOf func(*http.Request, authn.Visitor) (view, error)) web.Handler {
	page := s.Pages.New(spec)
	return func(w http.ResponseWriter, r *http.Request) error {
		v, err := s.Auth.Sessions.Current(r)
		if errors.Is(err, authn.ErrNeedCredentials) {
			return web.SeeOther(w, pages.ConfirmPath)
		}
		if err != nil {
			return err
		}
		shown, err := viewOf(r, v)
		if err != nil {
			return err
		}
		return page.Render(w, r, http.StatusOK, shown)
	}
}

// readyView is for the page at which a link ends.
func (s *Site) readyView(_ *http.Request, v authn.Visitor) (view, error) {
	isAdmin := v.IsAdmin(s.Auth.Policy.AdminGroup)
	isWeakAdmin := isAdmin && !v.Device.Strong
	return view{View: s.Pages.View, Account: v.Account, HasPassword: v.HasPassword(), Admin: isAdmin, NeedsFactor: v.MustEnrol || isWeakAdmin}, nil
}

func (s *Site) accountView(r *http.Request, v authn.Visitor) (view, error) {
	page := view{
		View: s.Pages.View, Account: v.Account, ThisDevice: v.Device.ID, Confirmed: v.Device.ConfirmedWithin(confirmedFor),
		External: v.IsExternal(), HasPassword: v.HasPassword(), NeedsFactor: v.MustEnrol,
		ByMail: v.Device.ByMail, Admin: v.IsAdmin(s.Auth.Policy.AdminGroup),
	}
	if v.Upstream != nil {
		page.Upstream = s.Auth.Policy.Upstreams.Of(v.Address)
	}
	shown := v.ForSites().Shown()
	page.Account.Name = shown.Name
	page.Account.Groups = shown.Groups
	err := s.Store.View(r.Context(), func(tx store.Tx) (err error) {
		page.Devices, err = v.Devices(tx)
		return err
	})
	return page, err
}
