package idp

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"log/slog"
	"mime/multipart"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/adminpage"
	"github.com/fwdnet/spresso/idp/internal/authn"
	"github.com/fwdnet/spresso/idp/internal/directory"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/store"
)

const adminPath = "/idp/admin"

// adminAs makes a user an admin with a passkey, and returns their browser.
func (w world) adminAs(email string) *logintest.Browser {
	w.succeed(w.accounts().SetGroups(w.t.Context(), email, []string{"admins"}))
	user := w.confirmedAs(email)
	w.addPasskeyFor(user)
	return user
}

func (w world) bindToUpstream(email string) {
	w.succeed(account.Edit(w.t.Context(), w.store, account.Actor{}.Event("account_bound", email), func(_ store.Tx, found *account.Account) error {
		found.Upstream = &account.Identity{Issuer: "https://issuer.test", Subject: email}
		return nil
	}))
}

func (w world) states() map[string]string {
	states := map[string]string{}
	for _, status := range testkit.Must(w.accounts().Statuses(w.t.Context())) {
		states[status.Email] = status.State
	}
	return states
}

func wantText(t *testing.T, answer logintest.Answer, status int, text string) {
	t.Helper()
	if _, body, _ := strings.Cut(answer.Body, "<body>"); answer.Status != status || !strings.Contains(html.UnescapeString(body), text) {
		t.Errorf("want %d with %q, got %d %.1500s", status, text, answer.Status, body)
	}
}

func upload(admin *logintest.Browser, file string, fields ...string) logintest.Answer {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for field := range slices.Chunk(fields, 2) {
		_ = form.WriteField(field[0], field[1])
	}
	fmt.Fprint(testkit.Must(form.CreateFormFile("file", "staff.csv")), file)
	form.Close()
	admin.Header.Set("Content-Type", form.FormDataContentType())
	defer admin.Header.Del("Content-Type")
	return admin.Send(http.MethodPost, corp+adminPath+"/import", body.String())
}

// applyPreview posts a preview's form, with any changes.
func applyPreview(admin *logintest.Browser, preview logintest.Answer, changes ...string) logintest.Answer {
	var fields []string
	for _, input := range regexp.MustCompile(`type="hidden" name="(\w+)" value="(.*?)"`).FindAllStringSubmatch(preview.Want(http.StatusOK).Body, -1) {
		fields = append(fields, input[1:]...)
	}
	return post(admin, adminPath+"/import/apply", append(fields, changes...)...)
}

func TestEveryAdminRouteIsGuarded(t *testing.T) {
	inMailWorld(t, Config{AdminGroup: "admins"}, func(t *testing.T, w mailWorld) {
		ask := func(user *logintest.Browser, route adminpage.Route) logintest.Answer {
			form := url.Values{"email": {jo}, "addresses": {"new@corp.test"}}.Encode()
			return user.Send(route.Method, corp+route.Path+"?"+form, form)
		}
		wantRefused := func(user *logintest.Browser, status int, code string) {
			t.Helper()
			before := len(testkit.Must(w.accounts().Events(t.Context(), "", time.Time{})))
			for _, route := range adminpage.Routes {
				ask(user, route).WantRefusal(status, code)
			}
			if events := testkit.Must(w.accounts().Events(t.Context(), "", time.Time{})); len(events) != before {
				t.Errorf("refused requests did %v", events[before:])
			}
		}
		wantRefused(w.browser(), http.StatusUnauthorized, "confirmation_needed")
		other := w.confirmedAs(jo)
		w.addPasskeyFor(other)
		wantRefused(other, http.StatusForbidden, "not_admin")

		testkit.Must(w.accounts().Import(t.Context(), []byte("email,groups\ncy@corp.test,admins"), ImportOptions{}))
		wantRefused(w.confirmedByMail("cy@corp.test"), http.StatusForbidden, "second_factor_needed")

		w.succeed(w.accounts().SetGroups(t.Context(), mira, []string{"admins"}))
		admin := w.confirmedAs(mira)
		key := w.addPasskeyFor(admin)
		thief := w.confirmedAs(mira) // has only the password
		wantRefused(thief, http.StatusForbidden, "second_factor_needed")
		post(thief, accountPath+"/passkey/offer").WantRefusal(http.StatusForbidden, "second_factor_needed")
		post(thief, accountPath+"/totp/offer").WantRefusal(http.StatusForbidden, "second_factor_needed")

		inDialog := w.browser()
		sign(inDialog, mira, "", key.Use(inDialog)...).Want(http.StatusOK)
		wantRefused(inDialog, http.StatusUnauthorized, "confirmation_needed")

		admin.Header.Set("Origin", "https://shop.test")
		wantRefused(admin, http.StatusForbidden, "wrong_origin")
		admin.Header.Del("Origin")
		time.Sleep(15*time.Minute - time.Second)
		for _, route := range adminpage.Routes {
			if answer := ask(admin, route); answer.Status > http.StatusBadRequest {
				t.Errorf("%s %s gives an admin %d", route.Method, route.Path, answer.Status)
			}
		}
		time.Sleep(time.Second)
		wantRefused(admin, http.StatusUnauthorized, "confirmation_needed")
	})
}

func TestADirectorysGroupMakesNoAdmin(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	user := account.User{Email: mira, Groups: []string{"admins"}}
	if !account.New(user).IsAdmin("admins") || directory.NewAccount(user).IsAdmin("admins") {
		t.Error("only the provider's own account should be an admin")
	}
	admin := w.adminAs(mira)
	admin.Get(corp + adminPath).Want(http.StatusOK)
	logintest.NewBrowser(t, newWorldInMemory(t, Config{Store: w.store}).client).Get(corp + adminPath).Want(http.StatusNotFound)
}

func TestAnAdminIsAlwaysLeft(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	w.bindToUpstream(mira)
	for _, route := range []string{"disable", "edit", "reset", "end-sessions", "unbind", "remove"} {
		wantText(t, post(admin, adminPath+"/user/"+route, "email", "MIRA@corp.test"), http.StatusConflict, "your own access")
	}
	for _, file := range []string{"email,groups\nmira@corp.test,staff", "email,disabled\nmira@corp.test,yes", "email\njo@corp.test"} {
		wantText(t, upload(admin, file, "disable_missing", "on"), http.StatusConflict, "a row for mira@corp.test, enabled and in the group admins")
		if _, err := w.accounts().Import(t.Context(), []byte(file), ImportOptions{DisableMissing: true}); err == nil || !strings.Contains(err.Error(), "no admin would be left") {
			t.Errorf("importing %q gives %v", file, err)
		}
	}

	// Both are let in, and then each disables the other.
	admitted := func(email string) *Accounts {
		v := authn.Visitor{Account: testkit.Must(account.Read(t.Context(), w.store, email))}
		w.succeed(w.store.View(t.Context(), func(tx store.Tx) error {
			v.Device = testkit.Must(v.Devices(tx))[0]
			return nil
		}))
		return NewAccounts(adminpage.AdminStore{Store: w.store, Group: "admins", Actor: v})
	}
	w.adminAs(jo)
	miras, jos := admitted(mira), admitted(jo)
	w.succeed(miras.Disable(t.Context(), jo))
	if err := jos.Disable(t.Context(), mira); !errors.Is(err, adminpage.ErrNoAdmin) {
		t.Errorf("a disabled admin's request gives %v", err)
	}
	admin.Get(corp + adminPath).Want(http.StatusOK)
}

func TestTheLogNamesTheAdmin(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins", LogClientIP: true})
	admin, user := w.adminAs(mira), w.confirmedAs(jo)
	post(admin, adminPath+"/user/end-sessions", "email", jo).Want(http.StatusSeeOther)
	wantSignedOut(user, jo)
	post(admin, adminPath+"/user/edit", "email", jo, "name", "Jo", "groups", "a, b").Want(http.StatusSeeOther)
	wantText(t, post(admin, adminPath+"/user/reset", "email", jo), http.StatusOK, corp+linkPath+"#")
	post(admin, adminPath+"/user/disable", "email", jo).Want(http.StatusSeeOther)
	post(admin, adminPath+"/user/enable", "email", jo).Want(http.StatusSeeOther)
	post(admin, adminPath+"/invite", "addresses", "cy@corp.test").Want(http.StatusOK)
	applyPreview(admin, upload(admin, "email\ndi@corp.test")).Want(http.StatusOK)
	w.bindToUpstream(jo)
	wantText(t, admin.Get(corp+adminPath+"/user?email="+jo), http.StatusOK, "Unbind this account")
	post(admin, adminPath+"/user/unbind", "email", jo).Want(http.StatusSeeOther)
	post(admin, adminPath+"/user/remove", "email", "cy@corp.test").Want(http.StatusSeeOther)
	wantText(t, admin.Get(corp+adminPath+"?done=removed&q=cy@"), http.StatusOK, "No user was found")
	var done []string
	for _, event := range testkit.Must(w.accounts().Events(t.Context(), "", time.Time{})) {
		if event.By == mira && event.IP == "127.0.0.1" {
			done = append(done, event.Kind)
		}
	}
	if got := strings.Join(done, " "); got != "sessions_ended groups_changed name_changed reset_link_made account_disabled account_enabled account_invited account_imported account_unbound account_removed" {
		t.Errorf("the admin did: %s", got)
	}
	wantText(t, admin.Get(corp+adminPath+"/log?q="+jo), http.StatusOK, "by "+mira)
}

func TestAnUploadAppliesOnlyItsPreview(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin, leaver := w.adminAs(mira), w.confirmedAs(jo)
	const file = "email,name\nmira@corp.test,Mira\ncy@corp.test,Cy\n"
	preview := upload(admin, file, "disable_missing", "on")
	wantText(t, preview, http.StatusOK, "1 added, 1 updated, 0 unchanged, 1 disabled")

	otherFile := base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(file, "Cy", "Sy", 1)))
	wantText(t, applyPreview(admin, preview, "content", otherFile), http.StatusBadRequest, "since the preview")
	wantText(t, applyPreview(admin, preview, "disable_missing", ""), http.StatusBadRequest, "since the preview")
	testkit.Must(w.accounts().Invite(t.Context(), User{Email: "late@corp.test"}, time.Hour))
	wantText(t, applyPreview(admin, preview), http.StatusBadRequest, "since the preview")
	if got := fmt.Sprint(w.states()); got != "map[jo@corp.test:active late@corp.test:invited mira@corp.test:active]" {
		t.Fatalf("before any import: %s", got)
	}
	w.succeed(w.accounts().Remove(t.Context(), "late@corp.test"))
	wantText(t, applyPreview(admin, preview), http.StatusOK, "Imported")
	if got := fmt.Sprint(w.states()); got != "map[cy@corp.test:uninvited jo@corp.test:disabled mira@corp.test:active]" {
		t.Errorf("after the import: %s", got)
	}
	w.succeed(w.accounts().Enable(t.Context(), jo))
	wantSignedOut(leaver, jo)

	wantText(t, upload(admin, strings.Repeat("x", 8<<20+1)), http.StatusBadRequest, "limit of 8 MiB")
	upload(admin, strings.Repeat("x", 12<<20)).WantRefusal(http.StatusRequestEntityTooLarge, "too_large")
}

func TestAPreviewNamesNewAndFormerAdmins(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	preview := upload(admin, "email,groups\ncy@corp.test,admins\ndi@corp.test,staff\njo@corp.test,admins\nmira@corp.test,admins;staff")
	wantText(t, preview, http.StatusOK, "made an admin, by the group admins: cy@corp.test, jo@corp.test<")
	applyPreview(admin, preview).Want(http.StatusOK)
	wantText(t, upload(admin, "email,groups\ndi@corp.test,\njo@corp.test,staff"), http.StatusOK, "no longer an admin, as their row lacks the group admins: jo@corp.test<")
}

func TestAnAdminKeepsASecondFactor(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	id := testkit.Must(account.Read(t.Context(), w.store, mira)).Passkeys[0].Handle()
	post(admin, accountPath+"/passkey/remove", "id", id).WantRefusal(http.StatusConflict, "last_credential")
	w.succeed(account.Edit(t.Context(), w.store, account.Actor{}.Event("totp_enabled", mira), func(_ store.Tx, found *account.Account) error {
		found.TOTP = &account.TOTP{Secret: "JBSWY3DPEHPK3PXP"}
		return nil
	}))
	post(admin, accountPath+"/passkey/remove", "id", id).Want(http.StatusOK)
	post(admin, accountPath+"/totp/remove").WantRefusal(http.StatusConflict, "last_credential")
	w.succeed(w.accounts().SetGroups(t.Context(), mira, nil))
	post(admin, accountPath+"/totp/remove").Want(http.StatusOK)
}

func TestAnAdminsErrorKeepsAnAddressAsItIs(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins"})
	admin := w.adminAs(mira)
	wantText(t, post(admin, adminPath+"/user/reset", "email", "nora@corp.test"), http.StatusBadRequest, "nora@corp.test has no account")
	wantText(t, post(admin, adminPath+"/invite"), http.StatusBadRequest, "Nobody was invited")
}

func TestTheChecklistWantsASecondAdmin(t *testing.T) {
	w := newWorldInMemory(t, Config{AdminGroup: "admins", Domains: []string{"corp.test"}})
	admin := w.adminAs(mira)
	w.succeed(w.accounts().SetGroups(t.Context(), jo, []string{"admins"}))
	wantText(t, admin.Get(corp+adminPath+"/setup"), http.StatusOK, "No other admin has")
	w.adminAs(jo)
	wantText(t, admin.Get(corp+adminPath+"/setup"), http.StatusOK, "Another admin has")
}

func TestNamesStayTextForAnAdmin(t *testing.T) {
	inMailWorld(t, Config{AdminGroup: "admins"}, func(t *testing.T, w mailWorld) {
		const markup = "<img src=x onerror=alert(1)>"
		admin := w.adminAs(mira)
		preview := upload(admin, "email,name,groups\ncy@corp.test,"+markup+","+markup+"\ndi@corp.test,=1+1,\n")
		pages := []logintest.Answer{preview, applyPreview(admin, preview), post(admin, adminPath+"/invite", "all", "yes")}
		csv := regexp.MustCompile(`base64,(.*?)"`).FindStringSubmatch(pages[2].Body)[1]
		if file := testkit.Must(base64.StdEncoding.DecodeString(html.UnescapeString(csv))); !bytes.Contains(file, []byte("di@corp.test,'=1+1,"+corp+linkPath+"#")) {
			t.Errorf("the links are %s", file)
		}
		for _, path := range []string{"", "?q=" + url.QueryEscape(markup), "/user?email=cy@corp.test", "/log"} {
			pages = append(pages, admin.Get(corp+adminPath+path))
		}
		pages = append(pages, post(admin, adminPath+"/invite", "addresses", "cy@corp.test", "by", "mail"))
		for _, page := range pages {
			if wantText(t, page, http.StatusOK, markup); strings.Contains(page.Body, "<img") {
				t.Errorf("a name is markup in %s", page.Body)
			}
		}
		if letter := <-w.inbox; !strings.Contains(letter.Text, markup) || strings.Contains(letter.HTML, "<img") {
			t.Errorf("the mail is %+v", letter)
		}
	})
}

func TestSearch(t *testing.T) {
	accounts := NewAccounts(testkit.Store(t))
	file := "email,name,groups,disabled\na@x.test,ZOË & Co,Staff,\nb@x.test,\"Bo \"\",\"\"id\"\": Q\",,yes\nc@y.test,,ops;staff,\n"
	testkit.Must(accounts.Import(t.Context(), []byte(file), ImportOptions{}))
	for query, want := range map[string]string{
		"": "abc", "zoë &": "a", "STAFF": "ac", "@X.": "ab", `": q`: "b", "email": "", "name": "", "groups": "", "true": "", "created": "",
	} {
		var got string
		found, _, err := account.Search(t.Context(), accounts.accounts.Store, account.Filter{Text: query}, 0, 3)
		testkit.NoError(t, err)
		for _, status := range found {
			got += status.Email[:1]
		}
		if got != want {
			t.Errorf("%q finds %q, want %q", query, got, want)
		}
	}
	page, total, err := account.Search(t.Context(), accounts.accounts.Store, account.Filter{}, 1, 1)
	if err != nil || total != 3 || len(page) != 1 || page[0].Email != "b@x.test" {
		t.Errorf("the second page is %v of %d: %v", page, total, err)
	}
}

func TestStatesAndWhoIsLockedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldInMemory(t, Config{})
		w.confirmedAs(mira)
		want := func(states, lockedOut string) {
			t.Helper()
			if got := w.states()["cy@corp.test"]; got != states {
				t.Errorf("the state is %s, want %s", got, states)
			}
			if got := testkit.Must(w.LockedOut(t.Context(), "corp.test")); got != lockedOut {
				t.Errorf("got %q, want %q", got, lockedOut)
			}
		}
		const one = "1 of the 3 users at corp.test can't sign in here yet."
		testkit.Must(w.accounts().Import(t.Context(), []byte("email\ncy@corp.test"), ImportOptions{}))
		want("uninvited", one)
		all := InviteOptions{Origin: corp, Lifetime: time.Hour, All: true}
		testkit.Must(w.accounts().InviteMany(t.Context(), nil, all))
		want("invited", one)
		time.Sleep(2 * time.Hour)
		want("expired", one)
		_, secret, _ := strings.Cut(testkit.Must(w.accounts().InviteMany(t.Context(), nil, all))[0].Link, "#")
		post(w.browser(), linkPath, "link", secret, "new_password", password).Want(http.StatusOK)
		want("active", "")
		if statuses := testkit.Must(w.accounts().Statuses(t.Context())); !statuses[0].LastSignIn.Equal(time.Now()) || !statuses[1].LastSignIn.IsZero() {
			t.Errorf("the statuses are %+v", statuses)
		}
	})
}

// BenchmarkAdminList100000 times whole requests, from the cookie to the HTML.
func BenchmarkAdminList100000(b *testing.B) {
	db := testkit.Store(b)
	testkit.Must(NewAccounts(db).Import(b.Context(), manyUsers(100_000), ImportOptions{}))
	testkit.NoError(b, NewAccounts(db).Add(b.Context(), User{Email: mira, Groups: []string{"admins"}}, password))
	key := &account.TOTP{Secret: "JBSWY3DPEHPK3PXP"}
	code := key.NewRecoveryCodes()[0]
	testkit.NoError(b, account.Edit(b.Context(), db, account.Actor{}.Event("totp_enabled", mira), func(_ store.Tx, found *account.Account) error {
		found.TOTP = key
		return nil
	}))
	provider := testkit.Must(New(b.Context(), Config{Origin: corp, Store: db, AdminGroup: "admins", Log: slog.New(slog.DiscardHandler)}))
	admin := logintest.NewBrowser(b, logintest.Direct(provider))
	post(admin, confirmPath, "email", mira, "password", password, "code", code).Want(http.StatusOK)
	for _, page := range [][3]string{{"first", "", mira}, {"last", "page=2001", "user9@"}, {"search", "q=ZO%C3%8B+number+99999", "Number 99999</bdi>"}} {
		b.Run(page[0], func(b *testing.B) {
			for b.Loop() {
				if answer := admin.Get(corp + adminPath + "?" + page[1]).Want(http.StatusOK); !strings.Contains(answer.Body, page[2]) {
					b.Fatalf("%s is not on the page", page[2])
				}
			}
		})
	}
}
