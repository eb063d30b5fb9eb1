package fwdlist

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/formats/witness"

	"github.com/fwdnet/spresso/internal/testkit"
)

func TestOpen(t *testing.T) {
	n := newNetwork("a", "a", "b", "c")
	list, trust := n.list(), n.trust()
	raw := testkit.Must(list.Marshal())
	data := n.prove(raw, 6, 7, n.cosigners[1], cosigner("stranger.test", 99), n.cosigners[3]).Marshal()

	got := testkit.Must(trust.Open(data, list.Expires.Add(-time.Second)))
	if got.Index != 6 || !bytes.Equal(got.Raw, raw) || !slices.Equal(got.List.Forwarders, n.nodes) ||
		!slices.Equal(got.Checkpoint.Cosigners, []string{n.nodes[1].Key, n.nodes[3].Key}) {
		t.Errorf("opened %+v", got)
	}
	if _, err := trust.Open(data, list.Expires); !errors.Is(err, ErrExpired) {
		t.Errorf("at its expiry: %v", err)
	}
	var theirs proof.TLogProof
	if err := theirs.Unmarshal(data); err != nil || !bytes.Equal(theirs.ExtraData, raw) || !bytes.Equal(theirs.Marshal(), data) {
		t.Errorf("another reader got %+v, %v", theirs, err)
	}
}

func TestOpenRefuses(t *testing.T) {
	n := newNetwork("a", "a", "b", "c")
	raw := testkit.Must(n.list().Marshal())
	refuses := func(p Proof, want string) {
		t.Helper()
		_, err := n.trust().Open(p.Marshal(), time.Now())
		wantError(t, err, want)
	}
	refuses(n.prove(raw, 0, 1), ErrQuorum.Error())
	refuses(n.prove(raw, 0, 1, n.cosigners[:2]...), ErrQuorum.Error())
	refuses(n.prove(raw, 0, 1, slices.Repeat(n.cosigners[2:3], 250)...), "(1 of 4 did)")
	refuses(n.prove(raw, 0, 1, slices.Repeat(n.cosigners[2:3], maxSignatures)...), "1 to 1100 signatures")
	refuses(n.prove(raw, 5, 7, n.cosigners...), "not the last")
	refuses(newNetwork().prove(raw, 0, 1, n.cosigners...), "log key")

	good := func() Proof { return n.prove(raw, 6, 7, n.cosigners...) }
	for i := range good().Hashes {
		p := good()
		p.Hashes[i][0]++
		refuses(p, "not the one in the log")
	}
	p := good()
	p.List = bytes.Replace(raw, []byte("//fwd0"), []byte("//evil"), 1)
	refuses(p, "not the one in the log")

	text, _, _ := strings.Cut(string(good().Checkpoint), "\n\n")
	p = good()
	p.Checkpoint = testkit.Must(note.Sign(&note.Note{Text: "other." + text + "\n"}, n.log))
	refuses(p, "is for the log")

	// The log signs a longer note, and borrows the cosignatures of the real one.
	_, cosignatures, _ := bytes.Cut(good().Checkpoint, []byte("— fwd0"))
	p.Checkpoint = slices.Concat(testkit.Must(note.Sign(&note.Note{Text: text + "\nmore\n"}, n.log)), []byte("— fwd0"), cosignatures)
	refuses(p, "invalid signature")
}

func TestLargestNetwork(t *testing.T) {
	n := largeNetwork(maxForwarders)
	trust, raw := n.trust(), testkit.Must(n.list().Marshal())
	if got := testkit.Must(trust.Open(n.publish(n.list(), 3), time.Now())); len(got.Checkpoint.Cosigners) != maxForwarders {
		t.Errorf("%d cosigners", len(got.Checkpoint.Cosigners))
	}
	testkit.Must(trust.Open(n.prove(raw, 0, 1, n.cosigners[499:]...).Marshal(), time.Now()))
	if _, err := trust.Open(n.prove(raw, 0, 1, n.cosigners[500:]...).Marshal(), time.Now()); !errors.Is(err, ErrQuorum) {
		t.Errorf("with half of the operators: %v", err)
	}
	testkit.Must(witness.ParsePolicy([]byte(largeNetwork(500).trustText())))
}

func FuzzOpen(f *testing.F) {
	// Each fuzzing process must find the seeds valid, so nothing here is random.
	n := newNetwork("a")
	private, public, err := note.GenerateKey(strings.NewReader(strings.Repeat("k", 32)), "registry.test")
	n.logKey, n.log = public, testkit.Must(note.NewSigner(testkit.Must(private, err)))
	list, trust := n.list(), n.trust()
	list.Issued, list.Expires = time.Unix(1e9, 0).UTC(), time.Unix(2e9, 0).UTC()
	f.Add(n.publish(list, 6))
	f.Add([]byte(proofStart + "\nindex 9223372036854775807\n\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := trust.Open(data, list.Issued); err == nil && !bytes.Equal(got.Raw, testkit.Must(list.Marshal())) {
			t.Errorf("accepted a list that nobody signed: %s", got.Raw)
		}
	})
}
