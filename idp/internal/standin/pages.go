package standin

import (
	"errors"
	"net/http"

	"github.com/fwdnet/spresso/idp/internal/once"
	"github.com/fwdnet/spresso/idp/internal/pages"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
)

// AddRoutes serves all that a stand-in has beyond the protocol's own routes.
func (s *StandIn) AddRoutes(mux *web.Mux, set pages.Set, forms once.Forms) {
	page := sessionsPage{s, set.New(web.PageSpec{Template: "sessions.html"}), set.View, forms}
	s.config.MailCodes.AddRoutes(mux)
	s.config.Trips.AddRoutes(mux, set, judge)
	mux.Get(pages.ConfirmPath, set.Confirm().Fixed(set.View))
	mux.Get(pages.AccountPath, func(w http.ResponseWriter, r *http.Request) error { return page.show(w, r, http.StatusOK, nil) })
	mux.Post(pages.AccountPath+"/sessions/end", page.guard(s.endSessions))
	mux.Post("/idp/logout", s.signOut)
}

type sessionsPage struct {
	*StandIn
	page  pages.Page
	view  pages.View
	forms once.Forms
}

func (p sessionsPage) show(w http.ResponseWriter, r *http.Request, status int, problem *web.Problem) error {
	addresses, err := p.sessions.Addresses(r)
	if err != nil {
		return err
	}
	return p.page.Render(w, r, status, struct {
		pages.View
		Addresses []Address
		Problem   *web.Problem
	}{p.view, addresses, problem})
}

// guard serves a form once, to a browser that is signed in as the form's address. A refusal shows the page again.
func (p sessionsPage) guard(serve web.Handler) web.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := p.checkSignedIn(r)
		if err == nil {
			err = p.forms.Do(w, r, once.Form{Serve: serve})
		}
		if problem, ok := errors.AsType[*web.Problem](err); ok && web.WantsPage(r) {
			return p.show(w, r, problem.Status, problem)
		}
		return err
	}
}

func (s *StandIn) checkSignedIn(r *http.Request) error {
	email, err := s.config.Scope.Parse(r.PostFormValue("email"))
	if err != nil {
		return err
	}
	return s.sessions.check(r, email)
}

// endSessions ends the session in the form's id, or without one, the address's other sessions.
func (s *StandIn) endSessions(w http.ResponseWriter, r *http.Request) error {
	email, err := s.config.Scope.Parse(r.PostFormValue("email"))
	if err != nil {
		return err
	}
	if err := s.sessions.endOthers(r, email, r.PostFormValue("id")); err != nil {
		return err
	}
	return pages.Done(w, r, pages.AccountPath)
}

// signOut leaves the form's address, or without one, all of this browser's.
func (s *StandIn) signOut(w http.ResponseWriter, r *http.Request) (err error) {
	var email wire.Address
	if text := r.PostFormValue("email"); text != "" {
		if email, err = s.config.Scope.Parse(text); err != nil {
			return err
		}
	}
	if err := s.sessions.SignOut(w, r, email); err != nil {
		return err
	}
	return pages.Done(w, r, pages.AccountPath)
}
