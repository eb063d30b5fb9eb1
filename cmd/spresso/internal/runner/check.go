package runner

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"slices"
	"syscall"

	"github.com/fwdnet/spresso/internal/server/admin"
)

var discard = slog.New(slog.DiscardHandler)

// Check returns what would stop servers from starting. It stores nothing, and contacts no other party.
// It silences the default logger, so it is only for commands.
func Check(ctx context.Context, servers ...*Server) error {
	slog.SetDefault(discard) // Libraries tell of their start there.
	var failures []error
	for _, s := range servers {
		log := slog.New(onlyWarnings{s.Env.Log.Handler()})
		if s.signsLog() { // Its warnings are about its network, of which a trial knows nothing.
			log = discard
		}
		err := s.try(ctx, log)
		if err == nil {
			err = admin.Client{Dir: s.DataDir, URL: s.StoreURL, Role: s.Role}.Check(ctx)
		}
		failures = append(failures, InFile(s.File, err))
	}
	if !IsRunning(ctx, servers) {
		failures = append(failures, checkPorts(servers))
	}
	return errors.Join(failures...)
}

// IsRunning reports whether any of servers has a process already.
func IsRunning(ctx context.Context, servers []*Server) bool {
	return slices.ContainsFunc(servers, func(s *Server) bool {
		_, err := admin.ProcessOf(ctx, s.DataDir)
		return err == nil
	})
}

// try builds a server's party, so that it meets every check that a start makes. It builds
// it on an empty store, and with a context that has ended, so the party does no work.
func (s *Server) try(ctx context.Context, log *slog.Logger) error {
	if gossip := s.Gossip(s.Env); gossip != "" && !isListenAddress(gossip) { // The trial binds another.
		return fmt.Errorf("--gossip-listen %q must look like :7946, or be off", gossip)
	}
	trial := *s
	trial.Env.Log = log
	trial.Env.Store = &scratchStore{}
	trial.Env.IsTrial = true
	if _, err := trial.certificateFiles(); err != nil {
		return err
	}
	ended, end := context.WithCancel(ctx)
	end()
	handler, err := s.Build(ended, trial.Env)
	if err != nil {
		return err
	}
	awaitBackground(handler)
	return nil
}

// checkPorts only warns of a port that is taken: by the time of the start, its holder may have stopped.
func checkPorts(servers []*Server) error {
	first := servers[0]
	type setting struct{ name, address string }
	addresses := []setting{{"listen", first.Listen.Address}, {"http-listen", first.Listen.HTTPAddress}}
	for _, s := range servers {
		addresses = append(addresses, setting{"admin-listen", s.Listen.AdminAddress}, setting{"gossip-listen", s.Gossip(s.Env)})
	}
	for _, setting := range addresses {
		if setting.address == "" {
			continue
		}
		listener, err := net.Listen("tcp", setting.address)
		switch {
		case err == nil:
			listener.Close()
		case errors.Is(err, fs.ErrPermission): // A service may have rights that this process lacks.
		case errors.Is(err, syscall.EADDRINUSE):
			first.Env.Log.Warn("another program has this port, and must give it up before the start", "setting", setting.name, "address", setting.address)
		default:
			return fmt.Errorf("--%s: %w", setting.name, err)
		}
	}
	return nil
}

// onlyWarnings leaves out what a party logs about its start, which would be untrue of a trial.
type onlyWarnings struct{ slog.Handler }

func (h onlyWarnings) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}
