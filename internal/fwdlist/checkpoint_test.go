package fwdlist

import (
	"bytes"
	"testing"

	"github.com/fwdnet/spresso/internal/testkit"
)

func TestMerge(t *testing.T) {
	n := newNetwork("a", "b", "c")
	trust := n.trust()
	first := testkit.Must(trust.OpenCheckpoint(n.prove(nil, 0, 1, n.cosigners[0], cosigner("stranger.test", 9)).Checkpoint))
	second := testkit.Must(trust.OpenCheckpoint(testkit.Must(first.Cosign(n.cosigners[1]))))
	fork := testkit.Must(trust.OpenCheckpoint(n.prove([]byte("another list"), 0, 1, n.cosigners[2]).Checkpoint))

	merged := first.Merge(second).Merge(second).Merge(fork).Merge(Checkpoint{})
	reopened := testkit.Must(trust.OpenCheckpoint(merged.Note))
	if reopened.Tree != first.Tree || len(reopened.Cosigners) != 2 || len(merged.Cosigners) != 2 || bytes.Count(merged.Note, []byte("— ")) != 3 {
		t.Errorf("want the log's signature and two cosignatures:\n%s", merged.Note)
	}

	// The third node's signature is real, but for another checkpoint.
	_, err := trust.OpenCheckpoint(append(merged.Note, fork.lines[n.nodes[2].Key]...))
	wantError(t, err, "invalid signature")
}
