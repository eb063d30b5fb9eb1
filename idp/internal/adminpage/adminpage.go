// Package adminpage is the page at which a provider's admins manage its users.
// It is plain forms, and has no script. A route gets the accounts from admit, or doesn't
// run, and each change checks in its own transaction that its maker is still an admin.
package adminpage

import (
	"embed"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/manage"
	"github.com/fwdnet/spresso/idp/internal/once"
	"github.com/fwdnet/spresso/idp/internal/seclog"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/brand"
	"github.com/fwdnet/spresso/internal/wire"
)

const (
	root = "/idp/admin"

	// A preview changes nothing. Its answer holds the file, which is never stored.
	previewPath = root + "/import"

	// AnswersLast is how long a form's answer is remembered: while any link in it works.
	AnswersLast = inviteLifetime
)

// Config sets up the page.
type Config struct {
	Origin    wire.Origin
	Brand     brand.Brand
	Domains   []string
	Group     string
	SendsMail bool
	Client    *http.Client // from package fetch

	Accounts manage.Accounts // the operator's, with a Server
	Sessions *authn.Sessions
	Log      seclog.Log
	KeepLog  time.Duration
	Forms    once.Forms // whose Lifetime is AnswersLast
}

// A Route is one of the page's addresses.
type Route struct {
	Method, Path string
	maxBody      int64
	serve        func(visit) error
}

// Routes are all that Add serves.
var Routes = []Route{
	{http.MethodGet, root, 0, visit.listUsers},
	{http.MethodGet, root + "/user", 0, visit.showUser},
	{http.MethodPost, root + "/user/edit", web.MaxForm, visit.edit},
	{http.MethodPost, root + "/user/disable", web.MaxForm, change("disabled", manage.Accounts.Disable)},
	{http.MethodPost, root + "/user/enable", web.MaxForm, change("enabled", manage.Accounts.Enable)},
	{http.MethodPost, root + "/user/end-sessions", web.MaxForm, change("ended", manage.Accounts.EndSessions)},
	{http.MethodPost, root + "/user/reset", web.MaxForm, visit.reset},
	{http.MethodPost, root + "/user/cancel-link", web.MaxForm, change("cancelled", manage.Accounts.CancelLink)},
	{http.MethodPost, root + "/user/unbind", web.MaxForm, change("unbound", manage.Accounts.Unbind)},
	{http.MethodPost, root + "/user/remove", web.MaxForm, visit.remove},
	{http.MethodGet, root + "/invite", 0, visit.offerInvitations},
	{http.MethodPost, root + "/invite", web.MaxForm, visit.invite},
	{http.MethodGet, root + "/import", 0, visit.offerUpload},
	{http.MethodPost, previewPath, maxUploadBody, visit.preview},
	{http.MethodPost, root + "/import/apply", maxUploadBody, visit.apply},
	{http.MethodGet, root + "/log", 0, visit.showLog},
	{http.MethodGet, root + "/setup", 0, visit.showChecklist},
	{http.MethodGet, root + "/setup/files.zip", 0, visit.downloadFiles},
}

//go:embed assets
var assets embed.FS

type site struct {
	Config
	pages map[string]*web.Page
}

// Add serves the page on mux.
func Add(mux *web.Mux, config Config) {
	s := &site{config, map[string]*web.Page{}}
	for _, name := range []string{"refused", "users", "user", "invite", "invited", "import", "plan", "log", "setup"} {
		s.pages[name] = web.NewPage(web.PageSpec{Files: assets, Template: name + ".html", Layout: "parts.html", Styles: []string{"admin.css"}, CSS: config.Brand.CSS()})
	}
	for _, route := range Routes {
		if route.Method == http.MethodGet {
			mux.Get(route.Path, s.guard(route))
		} else {
			mux.Upload(route.Path, s.guard(route))
		}
	}
}

// guard is the way in to every route. It reads no upload before it knows the admin.
func (s *site) guard(route Route) web.Handler {
	return func(w http.ResponseWriter, r *http.Request) (err error) {
		if origin := r.Header.Get("Origin"); origin != "" && origin != string(s.Origin) { // The mux checks only a POST.
			return web.Refusef(http.StatusForbidden, "wrong_origin", "This request must come from a page at %s.", s.Origin)
		}
		v := visit{site: s, w: w, r: r}
		if v.accounts, err = s.admit(r); err != nil {
			if problem, ok := errors.AsType[*web.Problem](err); ok && web.WantsPage(r) {
				return s.refuse(w, r, problem)
			}
			return err
		}
		if route.Method != http.MethodPost {
			return route.serve(v)
		}
		if err := web.ParseForm(w, r, route.maxBody); err != nil {
			return err
		}
		return v.submit(route)
	}
}

// refuse gives a form that came late back, to be sent again after signing in. A reload does that for an upload.
func (s *site) refuse(w http.ResponseWriter, r *http.Request, problem *web.Problem) error {
	data := fields{"Site": s.Config, "Problem": problem, "Posted": r.Method == http.MethodPost, "Path": r.URL.Path}
	if r.Method == http.MethodPost && web.ParseForm(w, r, web.MaxForm) == nil && r.MultipartForm == nil {
		data["Form"] = r.PostForm
	}
	return s.pages["refused"].Render(w, problem.Status, data)
}

// submit carries a form out once, and only on the version of the account that it showed.
func (v visit) submit(route Route) error {
	if route.Path == previewPath {
		return route.serve(v)
	}
	form := once.Form{Sender: v.accounts.Actor.Admin.ID}
	if version := v.r.PostFormValue("version"); version != "" {
		v.accounts.Store = versionStore{Store: v.accounts.Store, accounts: v.accounts, email: v.r.PostFormValue("email"), version: version}
		form.State = v.userState
	}
	form.Serve = func(w http.ResponseWriter, r *http.Request) error {
		return route.serve(visit{site: v.site, w: w, r: r, accounts: v.accounts})
	}
	return v.Forms.Do(v.w, v.r, form)
}

// A visit is one request of an admin.
type visit struct {
	*site
	w        http.ResponseWriter
	r        *http.Request
	accounts manage.Accounts
}

// fields are what a template shows.
type fields map[string]any

// show renders a page, with what went wrong on top. An admin may read any error, as an operator does.
func (v visit) show(page string, data fields, failure error) error {
	status := http.StatusOK
	if failure != nil {
		status = http.StatusBadRequest
		if problem, ok := errors.AsType[*web.Problem](failure); ok {
			status = problem.Status
		}
		data["Error"] = asSentence(failure.Error())
	}
	maps.Copy(data, fields{"Site": v.Config, "Admin": v.accounts.Actor.Admin.Email, "Page": page, "Form": v.r.PostForm, "Once": once.NewSecret()})
	return v.pages[page].Render(v.w, status, data)
}

// asSentence gives an error a capital letter where that is safe. Most start with an address, which must stay as it is.
func asSentence(text string) string {
	if first, _, _ := strings.Cut(text, " "); slices.Contains([]string{"no", "nobody", "nothing"}, first) {
		return "N" + text[1:]
	}
	return text
}
