package discovery

import (
	"context"
	"errors"

	"github.com/fwdnet/spresso/store"
)

// A Standing is what a site's store says of a mail domain.
type Standing string

// The standings. A site without a stand-in stores NoProvider only for a preloaded domain.
const (
	HasProvider    Standing = "yes"
	BrokenProvider Standing = "broken"
	NoProvider     Standing = "no"
	Unknown        Standing = "unknown"
)

// StandingOf is for the site's owner. It fetches nothing, and writes nothing.
func StandingOf(ctx context.Context, db store.Store, domain string) (Standing, error) {
	_, err := (&Cache{Store: db, KeepAbsences: true}).stored(ctx, domain)
	switch {
	case err == nil, errors.Is(err, errEvicted):
		return HasProvider, nil
	case errors.Is(err, errUnseen), errors.Is(err, ErrPending):
		return Unknown, nil
	case errors.Is(err, ErrBroken), errors.Is(err, ErrNoKeys):
		return BrokenProvider, nil
	case errors.Is(err, ErrUnsupported):
		return NoProvider, nil
	}
	return Unknown, err
}
