package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/admin"
	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/registry"
	"github.com/fwdnet/spresso/store"
)

// keptTrust has the trust file for when no server runs. Starting a registry
// just to ask it would add a list to its log.
const keptTrust table.Of[string] = "meta/trust"

func keepTrust(ctx context.Context, db store.Store, reg *registry.Registry) error {
	trust, err := reg.Trust(ctx)
	if err != nil {
		return err
	}
	return db.Update(ctx, func(tx store.Tx) error { return keptTrust.Put(tx, "", trust) })
}

var readTrust = admin.Define("registry trust", func(ctx context.Context, call admin.Call, _ struct{}) (string, error) {
	if reg, running := call.Party.(*registry.Registry); running {
		return reg.Trust(ctx)
	}
	trust, err := keptTrust.Read(ctx, call.Store, "")
	if errors.Is(err, store.ErrNotFound) {
		return "", errors.New("this registry has never run; start spresso registry serve first")
	}
	return trust, err
})

func registryTrustCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "trust", Short: "Print the trust file, which is all that a site needs", Args: cobra.NoArgs}
	data := addDataFlags(cmd, "registry")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		trust, err := readTrust.Do(cmd.Context(), data.client(cmd), struct{}{})
		if err == nil {
			_, err = fmt.Fprint(cmd.OutOrStdout(), trust)
		}
		return err
	}
	return cmd
}
