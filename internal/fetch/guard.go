package fetch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/fwdnet/spresso/internal/wire"
)

// ErrPrivate means that a host is at an address that isn't on the public internet.
var ErrPrivate = errors.New("a private or special address; list it in --allow-private to reach it")

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	globalV6 = netip.MustParsePrefix("2000::/3")
	nat64    = netip.MustParsePrefix("64:ff9b::/96")

	// From IANA's registries of special-purpose addresses, and multicast.
	special = prefixes(
		"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
		"192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15",
		"198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
		"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
	)
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

type guard struct {
	local   bool
	allowed []netip.Prefix
}

func (g guard) checkOrigin(origin wire.Origin) error {
	switch {
	case origin.Local() && g.local:
		return nil
	case !origin.Secure():
		return errors.New("plain HTTP is only for parties whose own origin is a localhost name")
	case origin.Local():
		return g.checkAddress(loopback)
	}
	if ip, err := netip.ParseAddr(origin.Hostname()); err == nil {
		return g.checkAddress(ip)
	}
	return nil
}

func (g guard) checkAddress(ip netip.Addr) error {
	ip = ip.Unmap().WithZone("")
	if nat64.Contains(ip) {
		ip = netip.AddrFrom4([4]byte(ip.AsSlice()[12:]))
	}
	within := func(p netip.Prefix) bool { return p.Contains(ip) }
	public := (ip.Is4() || globalV6.Contains(ip)) && !slices.ContainsFunc(special, within)
	if public || slices.ContainsFunc(g.allowed, within) {
		return nil
	}
	return fmt.Errorf("%s is %w", ip, ErrPrivate)
}

// dial checks each address as it connects, so DNS can't give one answer to the
// check and another to the connection.
func (g guard) dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: 15 * time.Second}
	if name, port, _ := net.SplitHostPort(address); wire.IsLocalName(name) {
		// checkOrigin has allowed it. Not every resolver knows these names.
		return dialer.DialContext(ctx, network, net.JoinHostPort(loopback.String(), port))
	}
	dialer.Control = g.checkConnection
	return dialer.DialContext(ctx, network, address)
}

func (g guard) checkConnection(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	return g.checkAddress(target.Addr())
}
