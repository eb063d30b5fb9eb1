package upstream

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/testnet"
	"github.com/fwdnet/spresso/store"
)

func TestAWrongTokenIsRefused(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	for name, c := range map[string]struct {
		changes claims
		status  int
	}{
		"another address":  {claims{"email": "jo@corp.test"}, http.StatusForbidden},
		"a Kelvin sign":    {claims{"email": "\u212aim@corp.test"}, http.StatusForbidden},
		"unverified":       {claims{"email_verified": false}, http.StatusForbidden},
		"another tenant":   {claims{"org": "rival"}, http.StatusForbidden},
		"another nonce":    {claims{"nonce": "other"}, http.StatusForbidden},
		"a second client":  {claims{"aud": []string{"spresso", "other"}}, http.StatusForbidden},
		"another party":    {claims{"azp": "other"}, http.StatusForbidden},
		"our own party":    {claims{"azp": "spresso"}, http.StatusSeeOther},
		"another client":   {claims{"aud": "other"}, http.StatusServiceUnavailable},
		"another issuer":   {claims{"iss": "https://other.test"}, http.StatusServiceUnavailable},
		"another key":      {claims{"forged": true}, http.StatusServiceUnavailable},
		"expired":          {claims{"exp": 1}, http.StatusServiceUnavailable},
		"no subject":       {claims{"sub": ""}, http.StatusServiceUnavailable},
		"too large":        {claims{"name": strings.Repeat("a", maxAnswerSize)}, http.StatusServiceUnavailable},
		"only in its case": {claims{"email": "Kim@Corp.test"}, http.StatusSeeOther},
	} {
		kim := w.user("kim@corp.test")
		back, signed := kim.Get(kim.leave(c.changes)), kim.sign("upstream", "1")
		if back.Status != c.status || (signed.Status == http.StatusOK) != (c.status == http.StatusSeeOther) {
			t.Errorf("%s: got %d %s, and then %d", name, back.Status, back.Body, signed.Status)
		}
	}
}

func TestAnAnswerIsForOneBrowserAndAddressOnce(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	owner, other := w.user(mira), w.user(mira)
	back := owner.leave(nil)
	other.Get(back).WantRefusal(http.StatusBadRequest, "upstream_expired")
	own := other.leave(nil)
	other.Get(back).WantRefusal(http.StatusBadRequest, "upstream_expired")
	other.Get(strings.Replace(own, "from/corp.test", "from/other.test", 1)).WantRefusal(http.StatusBadRequest, "upstream_expired")
	other.Get(strings.Replace(own, "issuer.test", "other.test", 1)).WantRefusal(http.StatusForbidden, "upstream_refused")
	other.Get(strings.Replace(own, "&iss=", "&other=", 1)).WantRefusal(http.StatusForbidden, "upstream_refused")
	owner.sign("upstream", "1").WantRefusal(http.StatusUnauthorized, "answer_pending")

	owner.Get(back).Want(http.StatusSeeOther)
	other.sign("upstream", "1").WantRefusal(http.StatusUnauthorized, "answer_pending")
	owner.sign("upstream", "1", "email", "jo@corp.test").WantRefusal(http.StatusBadRequest, "upstream_expired")
	owner.finish().WantRefusal(http.StatusBadRequest, "upstream_expired") // It didn't ask for fresh credentials.
	owner.sign("upstream", "1").Want(http.StatusOK)
	owner.sign("upstream", "1").WantRefusal(http.StatusBadRequest, "upstream_expired")
	owner.sign().Want(http.StatusOK)
}

func TestARequiredClaimMayBeANumber(t *testing.T) {
	for _, c := range []struct {
		required, told string
		want           error
	}{
		{"1234567", "1234567", nil}, {"1234567", "[7, 1234567]", nil}, {"1234567", `"1234567"`, nil},
		{"1234567", "1234568", errOtherTenant}, {"9007199254740992", "9007199254740993", errOtherTenant},
	} {
		var said claims
		testkit.NoError(t, json.Unmarshal([]byte(`{"email":"`+mira+`","email_verified":true,"org":`+c.told+`}`), &said))
		if err := (rules{owns: verified, required: [][2]string{{"org", c.required}}}).check(said, mira); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.told, err, c.want)
		}
	}
}

func TestATagIsNotSentUpstream(t *testing.T) {
	target := newWorld(t, idp.Config{}, 0).user("mira+my.shop@corp.test").post("/idp/upstream").Want(http.StatusOK).Field("url")
	if strings.Contains(target, "my.shop") {
		t.Errorf("the browser is sent to %s", target)
	}
}

func TestAnAccountIsOneSubjects(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	first, successor := w.signedIn(), claims{"sub": "another"}
	w.user(mira).travel(successor).wantRefused()
	w.user("renamed@corp.test").travel(claims{"sub": "id of " + mira}).wantRefused()

	testkit.NoError(t, w.Accounts().Unbind(t.Context(), mira))
	first.wantSignedOut()
	w.user(mira).travel(successor).finish().Want(http.StatusOK)
	w.user(mira).travel(nil).wantRefused()

	testkit.NoError(t, w.Accounts().Remove(t.Context(), mira))
	w.user(mira).travel(nil).wantRefused()
	w.user("m.ira@corp.test").travel(nil).finish().Want(http.StatusOK) // The upstream tells the two apart.
	testkit.Must(w.Accounts().Invite(t.Context(), idp.User{Email: mira}, time.Hour))
	w.signedIn()
}

func TestDisableHoldsOnFirstUseToo(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	testkit.NoError(t, w.Accounts().Disable(t.Context(), mira))
	w.user(mira).travel(nil).wantRefused()
	testkit.NoError(t, w.Accounts().Enable(t.Context(), mira))
	u := w.signedIn()
	testkit.NoError(t, w.Accounts().Disable(t.Context(), mira))
	u.travel(nil).wantRefused()
}

func TestWhatWasSetUpHereIsAskedFor(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)

	before := w.withPassword(mira)
	u := w.user(mira).travel(nil)
	u.finish().WantRefusal(http.StatusUnauthorized, "password_needed")
	u.finish("password", "a guess").WantRefusal(http.StatusUnauthorized, "wrong_credentials")
	u.finish("password", password).Want(http.StatusOK)
	before.wantSignedOut()
	before.sign("password", password).WantRefusal(http.StatusForbidden, "upstream_needed")

	weak := w.signedIn()
	key := u.addPasskey()
	weak.wantSignedOut()
	weak.post("/idp/account/passkey/remove").WantRefusal(http.StatusUnauthorized, "credentials_needed")
	weak.sign(key.Use(weak.Browser)...).WantRefusal(http.StatusForbidden, "upstream_needed")
	weak.travel(nil).finish("password", password).WantRefusal(http.StatusUnauthorized, "passkey_needed")
	weak.finish(key.Use(weak.Browser)...).Want(http.StatusOK)

	jo := w.withPassword("jo@corp.test")
	offer := jo.post("/idp/account/totp/offer")
	code := func(in time.Duration) string {
		return testkit.Must(totp.GenerateCode(offer.Field("secret"), time.Now().Add(in)))
	}
	jo.post("/idp/account/totp", "ceremony", offer.Field("ceremony"), "code", code(0)).Want(http.StatusOK)
	jo = w.user(jo.email).travel(nil)
	jo.finish().WantRefusal(http.StatusUnauthorized, "code_needed")
	jo.finish("code", "wrong").WantRefusal(http.StatusUnauthorized, "wrong_code")
	jo.finish(key.Use(jo.Browser)...).WantRefusal(http.StatusUnauthorized, "wrong_passkey")
	jo.wantSignedOut()
	jo.finish("code", code(30*time.Second)).Want(http.StatusOK)
}

func TestAnUpstreamIsNoSecondFactor(t *testing.T) {
	u := newWorld(t, idp.Config{RequireSecondFactor: true}, 0).signedIn()
	u.sign().WantRefusal(http.StatusForbidden, "second_factor_needed")
	u.addPasskey()
	u.sign().Want(http.StatusOK)
}

func TestTheIssuersGroupsAreOnlyForSites(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	testkit.Must(w.Accounts().Invite(t.Context(), idp.User{Email: mira, Groups: []string{"staff"}}, time.Hour))
	for want, changes := range map[string]claims{
		`{"name":"Mira","groups":["admins","staff"]}`: {"name": "Mira", "groups": []any{"admins", "a,b", 7}},
		`{"name":"Moss","groups":["staff"]}`: {"name": "Moss", "groups": "src1",
			"_claim_names": claims{"groups": "src1"}, "_claim_sources": claims{"src1": claims{"endpoint": issuerURL}}},
	} {
		signed := w.user(mira).travel(changes).sign("upstream", "1", "claims", "name,groups").Want(http.StatusOK)
		if !strings.Contains(strings.ReplaceAll(signed.Body, `\"`, `"`), want) {
			t.Errorf("got %s, want %s", signed.Body, want)
		}
		if users := testkit.Must(w.Accounts().List(t.Context())); !slices.Equal(users[0].Groups, []string{"staff"}) {
			t.Errorf("the account's own groups are %q", users[0].Groups)
		}
	}
}

func TestTooManyGroupsAreNotSignedAsNone(t *testing.T) {
	w := newWorld(t, idp.Config{}, 0)
	for _, step := range []struct {
		said claims
		want string
	}{
		{claims{"name": "Mira", "groups": []any{}}, `{"name":"Mira","groups":[]}`},
		{claims{"name": "Mira", "groups": nil, "hasgroups": true}, `{"name":"Mira"}`},
		{claims{"name": "Mira", "groups": nil}, `{"name":"Mira","groups":[]}`},
	} {
		signed := w.user(mira).travel(step.said).sign("upstream", "1", "claims", "name,groups").Want(http.StatusOK)
		if got := signed.Field("attributes"); got != step.want {
			t.Errorf("for %v it signs %s, want %s", step.said, got, step.want)
		}
	}
}

func TestASessionEndsWithTheUpstreamsLifetime(t *testing.T) {
	u := newWorld(t, idp.Config{}, time.Second).signedIn()
	testkit.Eventually(t, "the session ends", func() bool { return u.sign().Field("error") == "credentials_needed" })
}

func TestItsDomainsGetNoMailCodes(t *testing.T) {
	w := newWorld(t, idp.Config{MailCodes: true, Domains: []string{"corp.test", "other.test"}}, 0)
	w.user(mira).post("/idp/mail").Want(http.StatusOK)
	for _, email := range []string{"a@other.test", "b@other.test"} {
		w.user(email).post("/idp/mail").Want(http.StatusOK)
		if letter := <-w.mailed; letter.To != email {
			t.Fatalf("%s got a code", letter.To)
		}
	}
}

func TestAStandInKeepsNothingOfTheUser(t *testing.T) {
	db := testkit.Store(t)
	w := newWorld(t, idp.Config{StandIn: true, Store: db}, 0)
	wantNothingKept := func() {
		testkit.NoError(t, db.View(t.Context(), func(tx store.Tx) error {
			return tx.Scan("", func(record store.Record) error {
				if text := record.Key + string(record.Value); strings.Contains(text, mira) || strings.Contains(text, "Mira Moss") {
					t.Errorf("the store has %s", text)
				}
				return nil
			})
		}))
	}
	u := w.user(mira)
	u.Get(u.leave(claims{"email": "jo@corp.test"})).Want(http.StatusForbidden)
	u.travel(claims{"name": "Mira Moss"})
	wantNothingKept()
	u.sign("upstream", "1").Want(http.StatusOK)
	u.sign().Want(http.StatusOK)
	wantNothingKept()

	u.post("/idp/mail").Want(http.StatusOK)
	if letter := <-w.mailed; letter.To != mira {
		t.Errorf("the code went to %s", letter.To)
	}
}

func TestAProviderStartsWithItsIssuerDown(t *testing.T) {
	up := idp.Upstream{Issuer: issuerOn(t, testnet.New(t)), Domains: []string{"corp.test"}}
	config := idp.Config{Origin: corp, Store: testkit.Store(t), Upstreams: []idp.Upstream{up}}
	w := &world{t: t, Provider: testkit.Must(idp.New(t.Context(), config))}
	w.user(mira).post("/idp/upstream").WantRefusal(http.StatusServiceUnavailable, "upstream_down")

	for want, change := range map[string]func(*idp.Config){
		"already has an upstream": func(c *idp.Config) { c.Upstreams = []idp.Upstream{up, up} },
		"not one of the provider": func(c *idp.Config) { c.Domains = []string{"other.test"} },
		"also get mail codes":     func(c *idp.Config) { c.MailCodes, c.MailCodeDomains = true, up.Domains },
		"corp.test can't also":    func(c *idp.Config) { c.MailCodes, c.MailCodeDomains = true, []string{"Corp.Test"} },
	} {
		broken := config
		change(&broken)
		if _, err := idp.New(t.Context(), broken); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhoIsAuthoritative(t *testing.T) {
	const tenant = "0a1b2c3d-0000-4000-8000-0123456789ab"
	entra := func(tenant string) string { return "https://login.microsoftonline.com/" + tenant + "/v2.0" }
	rulesOf := func(issuer string) (rules, error) {
		return rulesFor(testkit.Must(originOf(issuer)), Config{Issuer: issuer})
	}
	for _, shared := range []string{entra("common"), entra("organizations"), entra("corp.test"), entra(personalTenant), "https://sts.windows.net/" + tenant + "/"} {
		if _, err := rulesOf(shared); err == nil {
			t.Errorf("%s is accepted", shared)
		}
	}

	member := claims{"email": mira, "tid": tenant, "acct": 0.0, "xms_edov": true}
	for _, c := range []struct {
		issuer string
		good   claims
		bad    []claims // each spoils the good one
	}{
		{google, claims{"email": mira, "email_verified": true, "hd": "corp.test"}, []claims{{"hd": nil}, {"hd": "rival.test"}, {"email_verified": false}}},
		{google, claims{"email": "mira@gmail.com", "email_verified": "true"}, []claims{{"email_verified": nil}, {"email": "m.ira@gmail.com"}}},
		{entra(tenant), member, []claims{
			{"tid": personalTenant}, {"acct": 1.0}, {"acct": nil}, {"idp": "live.com"}, {"xms_edov": false}, {"xms_edov": nil, "email_verified": true},
			{"email": nil, "upn": mira, "preferred_username": mira},
		}},
		{issuerURL, claims{"email": mira, "email_verified": true}, []claims{{"email_verified": nil}, {"email_verified": "false"}, {"email": []any{mira}}}},
	} {
		r, email := testkit.Must(rulesOf(c.issuer)), c.good.text("email")
		testkit.NoError(t, r.check(c.good, email))
		for _, change := range c.bad {
			said := maps.Clone(c.good)
			maps.Copy(said, change)
			if !errors.Is(r.check(said, email), idp.ErrRefused) {
				t.Errorf("%s is believed with %v", c.issuer, said)
			}
		}
	}
}

func TestOnlyAnAdminIsInvitedWithALink(t *testing.T) {
	db := testkit.Store(t)
	w := newWorld(t, idp.Config{Store: db, AdminGroup: "admins", Domains: []string{"corp.test", "other.test"}}, 0)
	offline := idp.NewAccounts(db)
	testkit.Must(offline.Import(t.Context(), []byte("email\na@corp.test\nb@other.test"), idp.ImportOptions{}))
	named := []idp.User{{Email: "c@corp.test"}, {Email: "d@corp.test", Groups: []string{"admins"}}}
	made := testkit.Must(offline.InviteMany(t.Context(), named, idp.InviteOptions{Origin: corp, Lifetime: time.Hour, All: true}))
	var got []string
	for _, invitation := range made {
		if invitation.Upstream == (invitation.Link != "") {
			t.Errorf("got %+v", invitation)
		}
	}
	if path := testkit.Must(offline.Invite(t.Context(), idp.User{Email: "e@corp.test"}, time.Hour)); path != "" {
		t.Errorf("got the link %s", path)
	}
	testkit.Must(w.Accounts().InviteMany(t.Context(), named[:1], idp.InviteOptions{Origin: corp, Lifetime: time.Hour, Send: true}))
	for _, status := range testkit.Must(offline.Statuses(t.Context())) {
		got = append(got, status.State)
	}
	if len(made) != 4 || len(w.mailed) != 0 || strings.Join(got, " ") != "uninvited invited uninvited invited uninvited" {
		t.Errorf("%d invitations and %d mails left the users %s", len(made), len(w.mailed), got)
	}
}

func TestAFreshSignInMustBeRecent(t *testing.T) {
	u := newWorld(t, idp.Config{}, 0).user(mira)
	ago := func(d time.Duration) claims { return claims{"auth_time": time.Now().Add(-d).Unix()} }
	if target := u.post("/idp/upstream", "fresh", "true").Field("url"); !strings.Contains(target, "max_age=300&") {
		t.Errorf("the browser is sent to %s", target)
	}
	for _, stale := range []claims{ago(16 * time.Minute), {"auth_time": "just now"}} {
		u.Get(u.leave(stale, "fresh", "true")).WantRefusal(http.StatusForbidden, "upstream_refused")
	}
	u.Get(u.leave(ago(time.Hour))).Want(http.StatusSeeOther)
	u.travel(ago(6 * time.Minute)).finish().Want(http.StatusOK)
}
