package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/wire"
)

// A Problem is an error that the client is told about.
type Problem struct {
	Status     int           `json:"-"`
	Code       string        `json:"error"`   // for programs; never changes
	Message    string        `json:"message"` // for a person
	Phrase     lang.Phrase   `json:"-"`       // the Message, for any language
	RetryAfter time.Duration `json:"-"`
	SignIn     string        `json:"-"` // where its page's button leads, if signing in would help
}

func (p *Problem) Error() string { return p.Message }

// Refuse returns a Problem for a user. Its message is one for lang.Say.
func Refuse(status int, code, english string, values ...any) *Problem {
	phrase := lang.Say(english, values...)
	return &Problem{Status: status, Code: code, Message: phrase.String(), Phrase: phrase}
}

// Refusef returns a Problem for an admin or a program, which stays in English.
func Refusef(status int, code, format string, args ...any) *Problem {
	message := fmt.Sprintf(format, args...)
	return &Problem{Status: status, Code: code, Message: message, Phrase: lang.Say(message)}
}

// ErrSignedOut refuses a script that has no session.
var ErrSignedOut = Refuse(http.StatusUnauthorized, "signed_out", "You are not signed in.")

// SignedOut refuses a request that can't wait for a login. If it is a form, its page
// has a button to loginPath on origin, and from there back to the form.
func SignedOut(r *http.Request, origin wire.Origin, loginPath string) *Problem {
	if !WantsPage(r) {
		return ErrSignedOut
	}
	form, isOurs := strings.CutPrefix(r.Referer(), string(origin))
	if !isOurs || !IsLocalPath(form) {
		form = "/"
	}
	problem := Refuse(http.StatusUnauthorized, "signed_out", "You are not signed in, so your form wasn't accepted. Sign in, and send it again.")
	problem.SignIn = loginPath + "?return=" + url.QueryEscape(Pack(form))
	return problem
}

var problemPage = NewPage(PageSpec{Files: assets, Template: "problem.html"})

// Fail answers with err: as a page for a person, and otherwise as JSON.
func Fail(w http.ResponseWriter, r *http.Request, log *slog.Logger, languages *lang.Set, err error) {
	problem, ok := errors.AsType[*Problem](err)
	if !ok {
		if r.Context().Err() == nil {
			log.Error("request failed", "route", r.Pattern, "error", err)
		}
		problem = Refuse(http.StatusServiceUnavailable, "unavailable", "The server can't do this right now. Please try again in a moment.")
	}
	if problem.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(problem.RetryAfter.Seconds()))))
	}
	if language := languages.For(r); WantsPage(r) {
		err = problemPage.In(language).Render(w, problem.Status, problem)
	} else {
		err = problem.SendJSON(w, language)
	}
	if err != nil {
		log.Error("can't write an error", "error", err)
	}
}

// SendJSON answers with the problem, as for a script.
func (p *Problem) SendJSON(w http.ResponseWriter, in *lang.Language) error {
	announceLanguage(w, in)
	return JSON(w, p.Status, Problem{Code: p.Code, Message: in.Text(p.Phrase)})
}

// WantsPage tells a browser that will show the answer from a script.
func WantsPage(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Mode") {
	case "navigate":
		return true
	case "", "same-origin": // A navigation that a service worker passes on can have the latter.
		return strings.Contains(r.Header.Get("Accept"), "text/html")
	}
	return false
}

// JSON answers with value.
func JSON(w http.ResponseWriter, status int, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	w.Write(append(body, '\n'))
	return nil
}
