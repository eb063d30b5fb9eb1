package bolt_test

import (
	"testing"

	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/store/storetest"
)

func TestConformance(t *testing.T) { storetest.Run(t, testkit.Store) }
