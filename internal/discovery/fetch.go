package discovery

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/textfile"
	"github.com/fwdnet/spresso/internal/wire"
)

const fetchDeadline = 3 * time.Second

func (c *Cache) fetch(ctx context.Context, domain string) (wire.Support, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchDeadline)
	defer cancel()
	provider, err := c.Site.Provider(domain)
	if err != nil {
		return wire.Support{}, err
	}
	body, err := fetch.Get(ctx, c.HTTP, provider.URL(wire.SupportPath), wire.MaxSupportSize)
	if err != nil {
		return wire.Support{}, err
	}
	text, err := textfile.Decode(body)
	if err != nil {
		return wire.Support{}, err
	}
	var support wire.Support
	if err := json.Unmarshal([]byte(text), &support); err != nil {
		return wire.Support{}, fmt.Errorf("%s is not a support document: %w", provider.URL(wire.SupportPath), err)
	}
	if support.Authority != "" {
		return wire.Support{}, errors.New("the domain delegates to another host")
	}
	return support, nil
}
