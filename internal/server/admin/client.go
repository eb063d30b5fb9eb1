package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
)

// A Client says where an operation runs, and where its streams go.
type Client struct {
	Dir              string
	URL              string    // of a PostgreSQL database, which then takes the place of Dir
	Role             string    // "" for whichever role the data belongs to
	Create           bool      // set up the store if it holds no data yet
	ReadOnly         bool      // the operation only reads, so the directory may be on a read-only disk
	Created          func()    // if not nil, is called when Create has set up a store
	Input            io.Reader // is read only if the operation asks for it
	Output, Progress io.Writer // nil discards

	isServer bool
}

func (c Client) do(ctx context.Context, o order) (response json.RawMessage, err error) {
	data, server, err := reach(ctx, c, false)
	if err != nil {
		return nil, err
	}
	if data != nil {
		var local sync.WaitGroup
		defer func() {
			local.Wait()
			err = errors.Join(err, data.Close())
		}()
		ours, theirs := net.Pipe()
		local.Go(func() { data.answer(ctx, theirs, nil, slog.New(slog.DiscardHandler)) })
		if server, err = awaitGreeting(ctx, ours); err != nil {
			return nil, err
		}
	}
	defer server.Close()
	if err := c.checkRole(server.role); err != nil {
		return nil, err
	}
	return c.exchange(ctx, server, o)
}

func (c Client) exchange(ctx context.Context, server *connection, o order) (json.RawMessage, error) {
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := json.NewEncoder(server).Encode(o); err != nil {
		return nil, cutOff(ctx, err)
	}
	for {
		var r reply
		if err := server.replies.Decode(&r); err != nil {
			return nil, cutOff(ctx, err)
		}
		if r.Error != "" && ctx.Err() != nil { // The interruption is what made the operation fail.
			return nil, cutOff(ctx, ctx.Err())
		}
		if r.WantsInput {
			if err := sendInput(ctx, server, c.Input); err != nil {
				return nil, err
			}
		}
		if err := writeTo(c.Output, r.Output); err != nil {
			return nil, err
		}
		if err := writeTo(c.Progress, r.Progress); err != nil {
			return nil, err
		}
		if r.Error == ErrOtherRelease.Error() { // A released server sends only the words.
			return nil, ErrOtherRelease
		}
		if r.Error != "" {
			return nil, errors.New(r.Error)
		}
		if r.Done {
			return r.Response, nil
		}
	}
}

// cutOff explains a broken connection, by the interruption if there was one.
func cutOff(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return fmt.Errorf("the command was cut off (%w); check whether it took effect", err)
}

func writeTo(w io.Writer, data []byte) error {
	if w == nil || len(data) == 0 {
		return nil
	}
	_, err := w.Write(data)
	return err
}
