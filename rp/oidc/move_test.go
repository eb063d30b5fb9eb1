package oidc

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

const miraMarried = "mira.moss@corp.test"

// subs returns an address's at both clients, and leaves it signed out.
func (w *world) subs(email string) string {
	user := w.signedIn(email)
	subs := w.idClaims("wiki", user.tokens())["sub"].(string) + " " + w.userinfo(w.exchange(user.code("client_id=spa"), asSPA)).Field("sub")
	user.Post(issuer+"/spresso/logout", nil).Want(http.StatusSeeOther)
	return subs
}

func (w *world) move(from, to string) (int, error) { return Move(w.t.Context(), w.db, from, to) }

func TestAMoveKeepsTheSubAndEndsTheTokens(t *testing.T) {
	w := newWorld(t)
	hers, unused := w.subs(mira), w.subs(miraMarried)
	tokens, others := w.signedIn(mira).tokens(), w.signedIn(jo).tokens()
	w.restart(wiki) // A client that is out for a while keeps its accounts too.
	if ended := testkit.Must(w.move(" Mira@corp.test", miraMarried)); ended != 1 {
		t.Errorf("%d sessions ended", ended)
	}
	w.restart(wiki, spa)
	w.wantRevoked(tokens)
	w.refresh(others, "").Want(http.StatusOK)
	successors := w.subs(mira)
	if got := w.subs(miraMarried); got != hers || successors[:32] == hers[:32] || successors[33:] == hers[33:] || successors == unused {
		t.Errorf("she had %s, and has %s; her old address has %s", hers, got, successors)
	}

	for _, email := range []string{mira, miraMarried} {
		testkit.Must(rp.Erase(t.Context(), w.db, email))
	}
	testkit.NoError(t, w.db.View(t.Context(), func(tx store.Tx) error {
		return tx.Scan("", func(r store.Record) error {
			if text := r.Key + string(r.Value); strings.Contains(text, mira) || strings.Contains(text, miraMarried) {
				t.Errorf("the store has %s", text)
			}
			return nil
		})
	}))
	if w.subs(mira) != successors || w.subs(miraMarried) != hers {
		t.Error("an erasure undoes the move")
	}
}

func TestMovesCanFollowEachOther(t *testing.T) {
	w := newWorld(t)
	hers, his := w.subs(mira), w.subs(jo)
	for _, step := range [][2]string{{mira, miraMarried}, {jo, mira}, {miraMarried, jo}} {
		testkit.Must(w.move(step[0], step[1]))
	}
	if left := w.subs(miraMarried); w.subs(jo) != hers || w.subs(mira) != his || left == hers || left == his {
		t.Error("two users can't swap addresses")
	}

	later := wiki
	later.Sector = "later"
	w.restart(later, spa)
	atLater := w.subs(jo)
	testkit.Must(w.move(jo, "third@corp.test"))
	if w.subs("third@corp.test") != atLater {
		t.Error("a client that came after the first move loses her at the second")
	}
}

func TestAMoveOntoASignedOutUserCanBeUndone(t *testing.T) {
	w := newWorld(t)
	hers, his := w.subs(mira), w.subs(jo)
	testkit.Must(w.move(mira, jo))
	testkit.Must(w.move(jo, mira))
	if w.subs(mira) != hers || w.subs(jo) != his {
		t.Error("somebody has lost their accounts")
	}
}

func TestTheLogShowsThatAnAddressIsInUse(t *testing.T) {
	w := newWorld(t)
	w.login = testkit.Must(rp.New(t.Context(), rp.Config{Origin: issuer, Store: w.db, Forwarders: []string{testkit.NoForwarder}, KeepLog: time.Hour}))
	w.restart(wiki, spa)
	w.subs(jo)
	damaged := store.Record{Key: "rp/log/a.test/1", Value: []byte("{")} // It neither hides an entry nor stops a move.
	testkit.NoError(t, w.db.Update(t.Context(), func(tx store.Tx) error { return tx.Put(damaged) }))
	if _, err := w.move(mira, jo); !strings.Contains(fmt.Sprint(err), "the log shows") {
		t.Errorf("got %v", err)
	}
	testkit.Must(w.move(jo, miraMarried))
	testkit.Must(w.move(mira, jo)) // He has left it.
}

func TestAMoveRefusesAndChangesNothing(t *testing.T) {
	w := newWorld(t)
	testkit.Must(w.move("gone@corp.test", "taken@corp.test"))
	hers, tokens := w.subs(mira), w.signedIn(mira).tokens()
	w.signedIn(jo)
	for to, want := range map[string]string{jo: "it is signed in", "taken@corp.test": "already been moved to", "MIRA@corp.test": "the same", "jo": "the new address"} {
		if _, err := w.move(mira, to); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("to %s: %v", to, err)
		}
	}
	if _, err := w.move("gone@corp.test", "meant@corp.test"); !strings.Contains(fmt.Sprint(err), "was already moved") {
		t.Errorf("a second move of the old address: %v", err)
	}
	w.signedIn("gone@corp.test")
	testkit.Must(w.move("gone@corp.test", "meant@corp.test"))
	testkit.Must(sectors.DeleteWhere(t.Context(), w.db, func(bool) bool { return true })) // as an older release leaves it
	if _, err := w.move(mira, miraMarried); !strings.Contains(fmt.Sprint(err), "start the server once") {
		t.Errorf("with no list of clients: %v", err)
	}
	if w.refresh(tokens, "").Want(http.StatusOK); w.subs(mira) != hers {
		t.Error("her sub has changed")
	}
}

func TestASitesGroupsAndRulesAtAClient(t *testing.T) {
	w := newWorld(t)
	w.login = testkit.Must(rp.New(t.Context(), rp.Config{
		Origin: issuer, Store: w.db, Forwarders: []string{testkit.NoForwarder}, KeepLog: time.Hour,
		Groups: map[string][]string{"admins": {"ann@plain.test"}},
	}))
	strict := wiki
	strict.Allow, strict.RequireGroups = []string{"group:admins", "@corp.test"}, true
	w.restart(strict)

	ann := w.visitor().signIn("ann@plain.test", "method=stand-in").tokens()
	eve := w.visitor().signIn("eve@corp.test", "method=spresso&groups=Admins+staff")
	eves := eve.tokens()
	if got := fmt.Sprint(w.idClaims("wiki", ann)["groups"], members(w.userinfo(eves))["groups"]); got != "[admins] [staff]" {
		t.Errorf("the groups are %s", got)
	}
	w.visitor().signIn(jo, "method=spresso&groups=").tokens()
	withholding := w.visitor().signIn(mira, "method=spresso")
	if page := withholding.authorize("").Want(http.StatusForbidden).Body; !strings.Contains(page, "share them") || !strings.Contains(page, `id="retry"`) {
		t.Errorf("the page is %s", page)
	}
	w.atApp(withholding.authorize("prompt=none"), "access_denied")

	strict.Deny = []string{"eve+x@corp.test"}
	w.restart(strict)
	w.wantRevoked(eves)

	var log []string
	testkit.NoError(t, rp.WalkLog(t.Context(), w.db, "@corp.test", time.Time{}, func(part []rp.LogEntry) error {
		for _, e := range part {
			log = append(log, e.Email+" "+e.App+" "+e.Refusal)
		}
		return nil
	}))
	if got := strings.Join(log, ","); got != "eve@corp.test wiki ,jo@corp.test wiki ,mira@corp.test wiki groups_withheld,eve@corp.test wiki deny" {
		t.Errorf("the log has %s", got)
	}
}
