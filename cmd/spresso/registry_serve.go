package main

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/registry"
)

func registryServeCommand() *cobra.Command {
	var c registry.Config
	cmd := serveCommand("registry", "Publish the signed list of forwarders", func(ctx context.Context, env serverEnv) (http.Handler, error) {
		c.Origin, c.Store, c.Log = string(env.origin), env.store, env.log
		reg, err := registry.New(ctx, c)
		if err != nil {
			return nil, err
		}
		return reg, keepTrust(ctx, env.store, reg)
	})
	cmd.Flags().IntVar(&c.Split, "split", 1, "split each login across `K` forwarders, from 1 to 3")
	return cmd
}
