package main

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/rp"
)

type clientFlags struct{}

func addClientFlags(*cobra.Command, *clientFlags) {}

func (*clientFlags) rules() []string { return nil }

func (*clientFlags) bridge(_ context.Context, _ serverEnv, _ *rp.Login, _ []string, rest http.Handler) (http.Handler, error) {
	return rest, nil
}
