package fetch

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/wire"
)

// These tests only ask the guard. They connect to nothing.

func TestCheckAddress(t *testing.T) {
	g := guard{allowed: prefixes("10.1.0.0/16", "fd00:1::/32")}
	for want, addresses := range map[error]string{
		nil: "1.1.1.1 100.128.0.0 172.32.0.0 223.255.255.255 2600::1 ::ffff:1.1.1.1 64:ff9b::101:101 10.1.2.3 ::ffff:10.1.2.3 fd00:1::1",
		ErrPrivate: "0.0.0.0 10.2.0.0 100.127.255.255 127.0.0.2 169.254.1.1 172.31.255.255 192.168.0.1 198.19.0.1 224.0.0.1 255.255.255.255 " +
			":: ::1 ::a00:1 ::ffff:127.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2001::1 2002:a00:1:: fc00::1 fe80::1%eth0 ff02::1",
	} {
		for address := range strings.FieldsSeq(addresses) {
			if err := g.checkConnection("tcp", netip.AddrPortFrom(netip.MustParseAddr(address), 443).String(), nil); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", address, err, want)
			}
		}
	}
}

func TestCheckOrigin(t *testing.T) {
	public, local, allowing := guard{}, guard{local: true}, guard{allowed: prefixes("127.0.0.0/8")}
	for _, test := range []struct {
		guard  guard
		origin wire.Origin
		ok     bool
	}{
		{public, "https://a.test", true},
		{public, "https://a.localhost", false},
		{public, "https://10.0.0.1", false},
		{public, "https://[::1]:8443", false},
		{local, "http://a.localhost:8080", true},
		{local, "https://127.0.0.1", false},
		{allowing, "https://a.localhost", true},
		{allowing, "http://a.localhost", false},
	} {
		if err := test.guard.checkOrigin(test.origin); (err == nil) != test.ok {
			t.Errorf("%+v: %v", test, err)
		}
	}
}
