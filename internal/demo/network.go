package demo

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/fwdnet/spresso/fwdnode"
	"github.com/fwdnet/spresso/registry"
)

var nodes = []struct{ name, operator string }{
	{"fwd-north", "North Library"},
	{"fwd-east", "East Makerspace"},
	{"fwd-south", "South Foundation"},
}

// startNetwork starts the registry and its forwarders, and writes the trust file.
func (d *demo) startNetwork(ctx context.Context) error {
	// A list names origins, and they hold the port: another port is another network.
	db, log, err := d.party(fmt.Sprintf("registry-%d", d.Port))
	if err != nil {
		return err
	}
	d.info.Registry = d.origin("registry")
	reg, err := registry.New(ctx, registry.Config{Origin: string(d.info.Registry), Store: db, Split: d.Split, Log: log})
	if err != nil {
		return err
	}
	d.serve(d.info.Registry, reg)

	for _, n := range nodes {
		db, log, err := d.party(n.name)
		if err != nil {
			return err
		}
		origin := d.origin(n.name)
		node, err := fwdnode.New(ctx, fwdnode.Config{Origin: string(origin), Store: db, Log: log})
		if err != nil {
			return err
		}
		d.serve(origin, d.recorder.watch(forwarderRole, node))
		d.info.Forwarders = append(d.info.Forwarders, origin)
		if err := reg.Admit(ctx, string(origin), n.operator, node.Key()); err != nil {
			return err
		}
	}

	trust, err := reg.Trust(ctx)
	if err != nil {
		return err
	}
	if d.info.Trust, err = filepath.Abs(filepath.Join(d.Dir, "trust.txt")); err != nil {
		return err
	}
	return os.WriteFile(d.info.Trust, []byte(trust), 0o600)
}
