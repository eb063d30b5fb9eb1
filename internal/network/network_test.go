package network

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"filippo.io/torchwood"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/store"
)

// A mirror is one member of a network of four operators. Its mesh never runs.
type mirror struct {
	*Tally
	t         *testing.T
	mesh      *gossip.Mesh
	log       note.Signer
	trust     fwdlist.Trust
	authors   []*gossip.Author
	cosigners []note.Signer
}

func newMirror(t *testing.T) *mirror {
	private, logKey, err := note.GenerateKey(rand.Reader, "registry.test")
	m := &mirror{t: t, log: testkit.Must(note.NewSigner(testkit.Must(private, err)))}
	roster := Roster{GossipKeys: [][]byte{make([]byte, 32)}}
	for i := range 4 {
		key, host := ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%032d", i)), fmt.Sprintf("fwd%d.test", i)
		cosigner := testkit.Must(torchwood.NewCosignatureSigner(host, key))
		member := Member{Forwarder: fwdlist.Forwarder{Origin: wire.Origin("https://" + host), Operator: host, Key: cosigner.Verifier().String()}}
		roster.Members, m.cosigners = append(roster.Members, member), append(m.cosigners, cosigner)
		m.authors = append(m.authors, &gossip.Author{ID: member.ID(), Network: logKey, Sign: func(b []byte) ([]byte, error) { return ed25519.Sign(key, b), nil }})
	}
	db, quiet := testkit.Store(t), slog.New(slog.DiscardHandler)
	m.mesh = testkit.Must(gossip.Listen(gossip.Config{
		Author: m.authors[0], Kinds: Gossiped, Listen: "127.0.0.1:0", Log: quiet, OnRecord: func() {}, OnLeave: func(gossip.ID) {},
	}))
	t.Cleanup(m.mesh.Close)
	m.trust = testkit.Must(roster.Install(m.mesh, logKey, "https://registry.test"))
	m.Tally = &Tally{Store: db, Lists: listlog.New(db, logKey), Forks: &Forks{Store: db, LogKey: logKey, Log: quiet}}
	testkit.Must(0, m.SetTrust(t.Context(), m.trust))
	return m
}

func (m *mirror) grow() (tree tlog.Tree) {
	testkit.Must(0, m.Store.Update(m.t.Context(), func(tx store.Tx) (err error) { tree, err = m.Lists.Append(tx, []byte("list")); return err }))
	return tree
}

func (m *mirror) say(author int, kind string, body any) {
	m.mesh.Receive([]gossip.Record{testkit.Must(m.authors[author].Write(kind, body))})
}

func (m *mirror) cosign(tree tlog.Tree, nodes ...int) {
	for _, i := range nodes {
		text := torchwood.Checkpoint{Origin: m.log.Name(), Tree: tree}.String()
		m.say(i, KindCosignature, string(testkit.Must(note.Sign(&note.Note{Text: text}, m.log, m.cosigners[i]))))
	}
	testkit.Must(0, m.Count(m.t.Context(), m.mesh))
}

func (m *mirror) wantServed(want Progress) {
	m.t.Helper()
	var signed []byte
	testkit.Must(0, m.Store.View(m.t.Context(), func(tx store.Tx) (err error) { signed, err = m.Lists.Checkpoint(tx); return err }))
	served, _ := m.trust.OpenCheckpoint(signed)
	if progressOf(served) != want || m.Published() != want {
		m.t.Errorf("serves %v and says %v, want %v", progressOf(served), m.Published(), want)
	}
}

func TestTally(t *testing.T) {
	m := newMirror(t)
	first := m.grow()
	m.say(3, KindCosignature, "junk")
	m.cosign(first, 0, 1, 1)
	m.wantServed(Progress{})
	m.cosign(first, 2)
	m.wantServed(Progress{1, 3})

	second := m.grow()
	m.cosign(second, 0, 1)
	m.cosign(first, 3)
	m.wantServed(Progress{1, 4})
	m.cosign(second, 2)
	m.cosign(first, 0, 1, 2, 3)
	m.wantServed(Progress{2, 3})
}

func TestTallyWaitsForTheLists(t *testing.T) {
	m := newMirror(t)
	m.cosign(newMirror(t).grow(), 0, 1, 2)
	m.wantServed(Progress{})
	m.cosign(m.grow())
	m.wantServed(Progress{1, 3})
}

func TestTallyKeepsForksAndNeverServesThem(t *testing.T) {
	m := newMirror(t)
	m.grow()
	for i := range maxForks + 2 {
		m.cosign(tlog.Tree{N: 1, Hash: tlog.Hash{byte(i)}}, 0, 1, 2)
		m.cosign(tlog.Tree{N: 1, Hash: tlog.Hash{byte(i)}}, 3)
		if kept := testkit.Must(m.Forks.All(t.Context())); len(kept) != min(i+1, maxForks) {
			t.Fatalf("kept %d of %d forks", len(kept), i+1)
		}
	}
	m.wantServed(Progress{})
}

// A node starts from its own trust file, which may name no witness.
func TestARestartLosesNoCosignature(t *testing.T) {
	m := newMirror(t)
	tree := m.grow()
	m.cosign(tree, 0, 1, 2, 3)
	m.say(3, KindCosignature, "gone")
	m.Tally = &Tally{Store: m.Store, Lists: m.Lists, Forks: m.Forks}
	testkit.Must(0, m.SetTrust(t.Context(), testkit.Must(fwdlist.ParseTrust(testkit.Must(fwdlist.FormatTrust(m.trust.LogKey, m.trust.Registry, nil))))))
	testkit.Must(0, m.SetTrust(t.Context(), m.trust))
	m.cosign(tree)
	m.wantServed(Progress{1, 4})
}

func TestReports(t *testing.T) {
	m := newMirror(t)
	report := func(count int, problem string, lasts time.Duration) Report {
		r := Report{time.Now().Add(lasts), map[gossip.ID]Finding{}}
		for i := range count {
			r.Findings[gossip.ID(fmt.Sprintf("%043d", i))] = Finding{Verdict: pin.Unreachable, Problem: Shorten(problem), LogSize: 1 << 60}
		}
		return r
	}
	m.say(0, KindReport, report(MaxFindings, strings.Repeat("<", 1000), time.Hour))
	m.say(1, KindReport, report(MaxFindings+1, "", time.Hour))
	m.say(2, KindReport, report(1, "", -time.Second))
	m.say(3, KindReport, "junk")
	if got := Reports(m.mesh); len(got) != 1 || len(got[m.authors[0].ID].Findings) != MaxFindings {
		t.Errorf("only the fullest valid report must stand: %v", got)
	}
}

func FuzzShorten(f *testing.F) {
	for _, seed := range []string{"a\n\x1b[2J", "\xff", "&", `"`, "é"} {
		f.Add(strings.Repeat(seed, 400))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if short := Shorten(text); len(testkit.Must(json.Marshal(short))) > maxProblem+len(`"…"`) || strings.ContainsAny(short, "\r\n\x1b") {
			t.Errorf("got %q", short)
		}
	})
}

func TestHintsCannotFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var audits atomic.Int32
		auditor := NewAuditor(time.Minute, 8, func(context.Context, Member) { audits.Add(1) })
		for range 180 {
			auditor.Hint(t.Context(), Member{})
			time.Sleep(time.Second)
		}
		if audits.Load() != 3 {
			t.Errorf("%d audits in three periods", audits.Load())
		}
	})
}
