package rp

import (
	"bytes"
	"testing"

	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/wire"
)

func FuzzPendingLogin(f *testing.F) {
	login := pendingLogin{Request: wire.Request{Tag: wire.NewTag(wire.NewKey(), shop), Email: mira, Forwarders: []string{"a.test", "b.test:8443"}}}
	f.Add(testkit.Must(login.MarshalBinary()))
	f.Add([]byte("\n\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var login pendingLogin
		if login.UnmarshalBinary(data) == nil && !bytes.Equal(testkit.Must(login.MarshalBinary()), data) {
			t.Errorf("%q is read as %+v", data, login)
		}
	})
}
