package main

import (
	"slices"
	"testing"

	"github.com/fwdnet/spresso/idp"
)

func TestTheLogRevealsAnAdminsHiddenCharacters(t *testing.T) {
	cells := eventCells(idp.Event{Email: "jo@corp.test", By: "mi\u202era@corp.test"})
	if !slices.Contains(cells, `mi\u202era@corp.test`) {
		t.Errorf("got %+q", cells)
	}
}
