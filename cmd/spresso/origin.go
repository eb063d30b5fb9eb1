package main

import (
	"context"
	"errors"

	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/internal/state/backup"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// rememberOrigin can fail without harm, so that a server still starts on a full disk.
func rememberOrigin(ctx context.Context, env runner.Env, shared bool) {
	if err := backup.MarkOrigin(ctx, env.Store, string(env.Origin), shared); err != nil {
		env.Log.Warn("can't store the origin, which backups and commands go by", "error", err)
	}
}

// providerOrigin returns the given origin, or else the one at which the server last ran.
func providerOrigin(ctx context.Context, db store.Store, given string) (wire.Origin, error) {
	if given != "" {
		return wire.ParseOrigin(given)
	}
	origin, err := backup.StoredOrigin(ctx, db)
	if err == nil && origin == "" {
		return "", errors.New("this provider has never run; give its address in --origin")
	}
	return wire.Origin(origin), err
}
