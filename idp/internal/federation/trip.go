package federation

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/pages"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	root            = "/idp/upstream"
	attemptLifetime = 10 * time.Minute

	// answerRows hold an Answer until the dialog takes it, by the hash of the state.
	answerRows = table.Of[Answer]("idp/upstream-answer/")
)

var (
	failedReturns = throttle.Limit{
		Name: "idp/failed-return", Count: 30, Per: 15 * time.Minute,
		Message: lang.Mark("Too many sign-ins from your network have failed."),
	}

	// ErrNoAttempt means that the browser must start again.
	ErrNoAttempt = web.Refuse(http.StatusBadRequest, "upstream_expired",
		"This sign-in took over 10 minutes, is finished, or was started in another browser. Start it again.")
	errNoAnswerYet = web.Refuse(http.StatusUnauthorized, "answer_pending", "Finish your sign-in in the other window.")
)

// An Answer is what is kept of an issuer's word.
type Answer struct {
	account.Identity
	// Email says whose an Identity is, so that an erasure finds it.
	Email string `json:"email,omitempty"`
	// NeedsFactor says that the issuer proved no fresh sign-in, so the account's own second factor must.
	NeedsFactor bool `json:"needs_factor,omitempty"`
}

// Verify asks the issuer what came of an attempt. It fails with an account.Refusal or a *web.Problem.
type Verify func(Attempt) (account.Identity, error)

// A Judge calls Verify when a browser comes back, and says what to keep.
type Judge func(*http.Request, Attempt, Verify) (Answer, error)

// Config is what Trips need.
type Config struct {
	Upstreams Upstreams
	Origin    wire.Origin
	Scope     account.Scope
	Store     store.Store
	Proxies   web.Proxies
	Log       *slog.Logger
}

// Trips are those to one provider's upstreams. With none, no form offers an answer.
type Trips struct {
	Config
	attempts token.Sealer[Attempt]
	cookie   web.Cookie
}

// NewTrips stores nothing for a provider with no upstream.
func NewTrips(ctx context.Context, config Config) (_ *Trips, err error) {
	t := &Trips{Config: config, cookie: web.NewCookie(config.Origin, "spresso-upstream")}
	if len(t.Upstreams) > 0 {
		t.attempts, err = token.LoadSealer[Attempt](ctx, t.Store, "idp/upstream", attemptLifetime)
	}
	return t, err
}

// view is what the second window shows.
type view struct {
	pages.View
	Leaving      bool
	Refusal      *lang.Phrase
	OtherAccount string // a URL at the issuer
}

// AddRoutes serves the trip, if there is any upstream.
func (t *Trips) AddRoutes(mux *web.Mux, set pages.Set, judge Judge) {
	if len(t.Upstreams) == 0 {
		return
	}
	page := set.New(web.PageSpec{Template: "second.html", Scripts: []string{"request.js", "second.js"}, Referrer: "no-referrer"})
	mux.Post(root, t.start)
	mux.Get(root+"/go", page.Fixed(view{View: set.View, Leaving: true}))
	mux.Get(root+"/done", page.Fixed(view{View: set.View}))
	mux.Get(root+"/from/{domain}", func(w http.ResponseWriter, r *http.Request) error {
		err := t.keepAnswer(r, judge)
		if problem, ok := errors.AsType[*web.Problem](err); ok && web.WantsPage(r) {
			return page.Render(w, r, problem.Status, view{View: set.View, Refusal: &problem.Phrase, OtherAccount: t.otherAccountURL(r, problem)})
		}
		if err != nil {
			return err
		}
		return web.SeeOther(w, root+"/done")
	})
}

// start stores nothing, and does the same whether or not the address has an account.
func (t *Trips) start(w http.ResponseWriter, r *http.Request) error {
	email, err := t.Scope.Typed(r)
	if err != nil {
		return err
	}
	up := t.Upstreams.Of(string(email))
	if up == nil {
		return web.Refuse(http.StatusBadRequest, "no_upstream", "Addresses at {domain} don't sign in that way here.", email.Domain())
	}
	attempt := Attempt{
		Email: string(email), ReturnURL: t.Origin.URL(up.returnPath()), Fresh: r.PostFormValue("fresh") == "true",
		State: rand.Text(), Nonce: rand.Text(), Verifier: rand.Text() + rand.Text(),
	}
	if unfinished, _, err := t.attempt(r); err == nil { // The issuer's session would give the same answer again.
		attempt.OtherAccount = unfinished.Email == attempt.Email
	}
	target, err := up.Issuer.SignInURL(r.Context(), attempt)
	if err != nil {
		return t.failed(up, err)
	}
	sealed, err := t.attempts.Seal(attempt)
	if err != nil {
		return err
	}
	t.cookie.Set(w, sealed, attemptLifetime)
	return web.JSON(w, http.StatusOK, map[string]string{"url": target})
}

func (t *Trips) failed(up *Upstream, why error) error {
	t.Log.Error("an upstream can't check a user", "upstream", up.Name, "error", why)
	return web.Refuse(http.StatusServiceUnavailable, "upstream_down", "{name} can't be reached, or its answer can't be used. Please try again later.", up.Name)
}

// attempt returns the browser's.
func (t *Trips) attempt(r *http.Request) (Attempt, *Upstream, error) {
	opened, err := t.attempts.Open(t.cookie.Read(r))
	up := t.Upstreams.Of(opened.Value.Email)
	if err != nil || up == nil {
		return Attempt{}, nil, ErrNoAttempt
	}
	return opened.Value, up, nil
}

// keepAnswer runs when the second window comes back.
func (t *Trips) keepAnswer(r *http.Request, judge Judge) error {
	ctx := r.Context()
	attempt, up, err := t.attempt(r)
	if err != nil {
		return err
	}
	key := token.Hash(attempt.State)
	if token.Hash(r.URL.Query().Get("state")) != key || r.URL.Path != up.returnPath() {
		return ErrNoAttempt
	}
	var answer Answer
	buckets := []throttle.Bucket{failedReturns.For(t.Proxies.Client(r))}
	failed := func(err error) bool { return err != nil }
	err = throttle.Try(ctx, t.Store, buckets, failed, func() (err error) {
		answer, err = judge(r, attempt, func(asked Attempt) (account.Identity, error) { return t.verify(r, up, asked) })
		return Explain(attempt.Email, err)
	})
	if err != nil {
		return err
	}
	return t.Store.Update(ctx, func(tx store.Tx) error {
		return answerRows.PutUntil(tx, key, answer, time.Now().Add(attemptLifetime))
	})
}

// otherAccountURL returns where a refused user can go on with another account, or nothing after any other problem.
func (t *Trips) otherAccountURL(r *http.Request, problem *web.Problem) string {
	attempt, up, err := t.attempt(r)
	if err != nil || problem.Code != "upstream_refused" {
		return ""
	}
	attempt.OtherAccount = true
	target, err := up.Issuer.SignInURL(r.Context(), attempt)
	if err != nil {
		return "" // The refusal matters more than the link.
	}
	return target
}

func (t *Trips) verify(r *http.Request, up *Upstream, attempt Attempt) (account.Identity, error) {
	told, err := up.Issuer.Verify(r.Context(), attempt, r.URL.Query())
	if refusal, ok := errors.AsType[account.Refusal](err); ok {
		return account.Identity{}, refusal
	}
	if err != nil {
		return account.Identity{}, t.failed(up, err)
	}
	if told.Issuer == "" || told.Subject == "" {
		return account.Identity{}, t.failed(up, errors.New("it names no subject"))
	}
	usable := account.Usable(told.Name, told.Groups, t.Log)
	told.Name = usable.Name
	told.Groups = usable.Groups
	return told, nil
}

// Explain words an account.Refusal for whoever made the attempt, and leaves any other error as it is.
func Explain(email string, err error) error {
	if refusal, ok := errors.AsType[account.Refusal](err); ok {
		return web.Refuse(http.StatusForbidden, "upstream_refused", "You can't sign in as {address}, because {reason}.", email, lang.Say(refusal.Reason))
	}
	return err
}

// Offered reports whether a form's credentials are the answer to the browser's attempt.
func (t *Trips) Offered(r *http.Request) bool {
	return len(t.Upstreams) > 0 && r.PostFormValue("upstream") != ""
}

// A Waiting answer works until it is spent.
type Waiting struct {
	Answer
	key string
}

// Answer returns what came of the browser's attempt for an address. With fresh, that must have asked for credentials anew.
func (t *Trips) Answer(r *http.Request, email string, fresh bool) (Waiting, error) {
	attempt, _, err := t.attempt(r)
	if err != nil {
		return Waiting{}, err
	}
	if attempt.Email != email || (fresh && !attempt.Fresh) {
		return Waiting{}, ErrNoAttempt
	}
	key := token.Hash(attempt.State)
	answer, err := answerRows.Read(r.Context(), t.Store, key)
	if errors.Is(err, store.ErrNotFound) {
		return Waiting{}, errNoAnswerYet
	}
	return Waiting{answer, key}, err
}

// Spend fails for all but the first caller.
func (w Waiting) Spend(tx store.Tx) error {
	_, err := answerRows.Get(tx, w.key)
	if errors.Is(err, store.ErrNotFound) {
		return ErrNoAttempt
	}
	if err != nil {
		return err
	}
	return answerRows.Delete(tx, w.key)
}

// EndAttempt makes the browser forget its attempt.
func (t *Trips) EndAttempt(w http.ResponseWriter) { t.cookie.Clear(w) }
