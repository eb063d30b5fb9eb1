package accountpage

// Recovery of a forgotten password, with a link by mail.

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/once"
	"github.com/fwdnet/spresso/idp/internal/pages"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/store"
)

// recoveryLifetime is that of a mailed link.
const recoveryLifetime = 30 * time.Minute

type helpView struct {
	pages.View
	Asked, Pending bool
	Typed          string
	Problem        *web.Problem
}

func (s *Site) addRecoveryRoutes(mux *web.Mux) {
	page := s.Pages.New(web.PageSpec{Template: "help.html"})
	mux.Get(pages.HelpPath, func(w http.ResponseWriter, r *http.Request) error {
		return page.Render(w, r, http.StatusOK, helpView{View: s.Pages.View})
	})
	if s.Auth.Policy.MailsRecovery {
		mux.Post(pages.HelpPath, s.recoveryForm(page))
	}
}

// recoveryForm mails once for each form, since a second link would end the first. A refusal shows the form again.
func (s *Site) recoveryForm(page pages.Page) web.Handler {
	ask := func(w http.ResponseWriter, r *http.Request) error {
		delivery, err := s.askForRecovery(r)
		if err != nil {
			return err
		}
		return page.Render(w, r, http.StatusOK, helpView{View: s.Pages.View, Asked: true, Pending: delivery.Pending()})
	}
	return func(w http.ResponseWriter, r *http.Request) error {
		err := s.Forms.Do(w, r, once.Form{Serve: ask})
		if problem, ok := errors.AsType[*web.Problem](err); ok && web.WantsPage(r) {
			return page.Render(w, r, problem.Status, helpView{View: s.Pages.View, Typed: r.PostFormValue("email"), Problem: problem})
		}
		return err
	}
}

// askForRecovery does the same for every address. The answer doesn't wait for the account to be read.
func (s *Site) askForRecovery(r *http.Request) (mail.Delivery, error) {
	email, err := s.Scope.Typed(r)
	if err != nil {
		return mail.Failed, err
	}
	event := s.Log.Event(r, "recovery_link_made", string(email), "")
	language := s.Pages.Languages.For(r)
	hasLink := false
	compose := func(ctx context.Context) (*mail.Message, error) {
		letter, err := s.recoveryLetter(ctx, event)
		if err != nil || letter == nil {
			return nil, err
		}
		hasLink = letter.Link != ""
		message, err := letter.Message(language, s.Pages.View.Brand, email)
		return &message, err
	}
	done := func(ctx context.Context, delivery mail.Delivery) error {
		if !hasLink {
			return nil
		}
		return s.Store.Update(ctx, recoveryOutcome(event, delivery).Record)
	}
	return s.Sender.Run(r, email, mail.Errand{Lifetime: recoveryLifetime, Compose: compose, Done: done})
}

func recoveryOutcome(event seclog.Event, delivery mail.Delivery) seclog.Event {
	event.Kind = "recovery_mailed"
	if delivery != mail.Sent {
		event.Kind = "recovery_mail_failed"
		event.Detail = string(delivery)
	}
	return event
}

// recoveryLetter returns nil for an address that is to get none.
func (s *Site) recoveryLetter(ctx context.Context, event seclog.Event) (*mail.Letter, error) {
	found, err := account.Read(ctx, s.Store, event.Email)
	if err != nil || found.Disabled {
		return nil, table.UnlessMissing(err)
	}
	provider := s.Pages.View
	letter := mail.Letter{
		Subject:    lang.Say("Get back in at {name}", provider.Brand.Name),
		Paragraphs: []lang.Phrase{lang.Say("Your account can't be recovered by mail. If you have a passkey, sign in with that. Otherwise ask {contact}.", provider.Contact)},
		Note:       lang.Say("If you didn't ask for this mail, ignore it. Nothing has changed."),
	}
	if s.Auth.Policy.MayRecover(found) { // Using the link asks again.
		secret, err := s.issueRecoveryLink(ctx, event, found)
		if err != nil {
			return nil, err
		}
		letter.Paragraphs = []lang.Phrase{lang.Say("Open this link to choose a new password. It works once, for 30 minutes. Give it to nobody.")}
		letter.Link = provider.Origin.URL(account.LinkPath(secret))
		letter.Button = lang.Say("Choose a password")
	}
	return &letter, nil
}

func (s *Site) issueRecoveryLink(ctx context.Context, event seclog.Event, found account.Account) (secret string, err error) {
	secret = rand.Text()
	err = account.Edit(ctx, s.Store, event, func(tx store.Tx, now *account.Account) error {
		if now.ID != found.ID || now.Disabled {
			return authn.ErrDeadLink
		}
		return now.IssueRecoveryLink(tx, secret, time.Now().Add(recoveryLifetime))
	})
	return secret, err
}
