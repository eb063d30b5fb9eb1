package registry

import (
	"slices"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/testkit"
)

func TestWhoHearsOfTheQuorumAndOfAFork(t *testing.T) {
	w := newWorld(t)
	a, b, c := w.admit("a.test", "A"), w.admit("b.test", "B"), w.admit("c.test", "C")
	testkit.Must(w.call(w.newNode("applicant.test", "D")))
	want := func(topic, told string) {
		t.Helper()
		var got []string
		for _, c := range testkit.Must(w.notices(t.Context())) {
			if c.Holds && strings.HasPrefix(c.Key, topic) {
				got = append(got, c.Stage+">"+c.Contact)
			}
		}
		if slices.Sort(got); strings.Join(got, " ") != told {
			t.Errorf("%s: got %q, want %q", topic, got, told)
		}
	}
	want("application", ">")
	testkit.Must(w.call(a))
	want("quorum", "lost> lost>private@b.test lost>private@c.test")
	testkit.Must(w.call(b))
	want("quorum", "risk> risk>private@c.test")
	want("fork", "")
	c.Forks = 1
	testkit.Must(w.call(c))
	want("quorum", "")
	want("fork", "reported>")
}

func TestWhatARemovalTells(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	var all []*testNode
	for _, name := range []string{"a", "b", "c"} {
		all = append(all, w.admit(name+".test", name))
		w.cosign(all...)
	}
	want := func(key, told string) {
		t.Helper()
		var got []string
		for _, c := range testkit.Must(w.notices(ctx)) {
			if c.Holds && strings.HasPrefix(c.Key, key) {
				got = append(got, ">"+c.Contact)
			}
		}
		if strings.Join(got, " ") != told {
			t.Errorf("%s: got %q, want %q", key, got, told)
		}
	}
	want("logins", "")
	if text := testkit.Must(w.Admin().ExplainRemoval(ctx, "c.test", false)); strings.Contains(text, "Logins will stop") {
		t.Error(text)
	}
	testkit.NoError(t, w.Admin().Remove(ctx, "c.test"))
	w.cosign(all[2], all[0], all[1]) // Once the others have cosigned, the removed one is told no more.
	want("logins/spare", ">")
	want("removal", ">private@c.test")
	for _, force := range []bool{false, true} {
		if text := testkit.Must(NewAdmin(w.db).ExplainRemoval(ctx, "b.test", force)); !strings.Contains(text, "Logins will stop") || !strings.Contains(text, "--split 1") {
			t.Error(text)
		}
	}
	w.admit("c.test", "c")
	testkit.Must(w.call(w.newNode("applicant.test", "d")))
	testkit.NoError(t, w.Admin().Remove(ctx, "applicant.test"))
	want("removal", "")
}

func TestALoneOperatorIsNotToldToHaveASpare(t *testing.T) {
	w := newWorld(t)
	w.cosign(w.admit("a.test", "A"))
	if list := testkit.Must(w.served()).List; list.SpareOperators() != 0 || spareNotice(list, "").Holds {
		t.Errorf("%+v", list)
	}
}

func TestANodeWithoutTheSealedPageHidesNoShortage(t *testing.T) {
	w := newWorld(t)
	var all []*testNode
	for _, name := range []string{"a", "b", "c"} {
		all = append(all, w.admit(name+".test", name))
		w.cosign(all...)
	}
	w.upgrade(all[:2]...)
	testkit.NoError(t, w.Admin().Suspend(t.Context(), "b.test"))
	w.cosign(all...)
	if list := testkit.Must(w.served()).List; len(list.Forwarders) != list.Split || list.SpareOperators() >= 0 {
		t.Fatalf("sites can still sign in under %+v", list)
	}
	if !slices.ContainsFunc(testkit.Must(w.notices(t.Context())), func(c notify.Condition) bool { return c.Key == "logins" && c.Holds }) {
		t.Error("nobody is told that logins have stopped")
	}
	if health := w.get(vitals.HealthPath).Body.String(); !strings.HasPrefix(health, vitals.Failing) {
		t.Errorf("the health is %q", health)
	}
}
