package main

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/fwdnode"
)

func fwdServeCommand() *cobra.Command {
	return serveCommand("fwd", "Serve the forwarder's one page", func(ctx context.Context, env serverEnv) (http.Handler, error) {
		return fwdnode.New(ctx, fwdnode.Config{Origin: string(env.origin), Store: env.store, Log: env.log})
	})
}
