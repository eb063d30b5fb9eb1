package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/random"
	"github.com/fwdnet/spresso/internal/wire"
)

const (
	pollEvery    = time.Minute
	retryEvery   = 2 * time.Second // while no login can succeed
	pollPatience = 3 * time.Second

	expiryNotice = 5 * 24 * time.Hour
	repeatEvery  = time.Hour
)

// Start loads the stored list and polls until ctx ends. Without a usable stored
// list it waits for the first poll, for a few seconds at most. Call it once.
func (c *Client) Start(ctx context.Context) {
	c.reload(ctx)
	c.config.Notifier.Watch(c.notices)
	polled := make(chan struct{})
	go func() {
		c.pollOrMoveOn(ctx)
		close(polled)
		for clock.Sleep(ctx, c.pause()) {
			c.reload(ctx)
			c.pollOrMoveOn(ctx)
		}
	}()
	if c.checkUsable() != nil {
		<-polled
	}
}

func (c *Client) checkUsable() error {
	list, err := c.List()
	if err != nil {
		return err
	}
	return list.CheckPick()
}

func (c *Client) pause() time.Duration {
	if c.checkUsable() != nil {
		return around(retryEvery)
	}
	return around(pollEvery)
}

func around(mean time.Duration) time.Duration { return random.Around(mean, mean/4) }

// pollOrMoveOn leaves a slow poll to finish by itself, so that a silent node
// holds up neither the start nor the next request to the registry.
func (c *Client) pollOrMoveOn(ctx context.Context) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		c.poll(ctx)
	}()
	select {
	case <-done:
	case <-time.After(pollPatience):
	}
}

// poll asks a node as well as the registry, which could otherwise hold this one
// site on an older list.
func (c *Client) poll(ctx context.Context) {
	var asking sync.WaitGroup
	unlessBusy := func(busy *sync.Mutex, ask func(context.Context)) {
		if busy.TryLock() {
			asking.Go(func() {
				defer busy.Unlock()
				ask(ctx)
			})
		}
	}
	unlessBusy(&c.askingRegistry, c.askRegistry)
	unlessBusy(&c.askingNodes, c.askNodes)
	asking.Wait()
	c.warnAhead(ctx)
}

func (c *Client) askRegistry(ctx context.Context) {
	c.warnings.Check(ctx, "no list of forwarders from the registry", c.ask(ctx, c.trust.Load().Registry))
}

func (c *Client) askNodes(ctx context.Context) {
	nodes := c.shuffledNodes()
	for _, node := range nodes[:min(len(nodes), maxNodeTries)] {
		err := c.ask(ctx, node)
		if err == nil || ctx.Err() != nil {
			return
		}
		c.config.Log.Debug("no list of forwarders from a node", "error", err)
	}
}

func (c *Client) shuffledNodes() []wire.Origin {
	nodes := c.trust.Load().Mirrors()
	if current := c.current.Load(); current != nil {
		for _, f := range current.List.Forwarders {
			nodes = append(nodes, f.Origin)
		}
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)
	random.Shuffle(nodes)
	return nodes
}

func (c *Client) ask(ctx context.Context, source wire.Origin) error {
	before := c.index()
	proof, err := FetchProof(ctx, c.config.HTTP, source)
	if err != nil {
		return err
	}
	err = c.accept(ctx, source, proof)
	if err == nil {
		return nil
	}
	if errors.Is(err, fwdlist.ErrRollback) && c.index() > before {
		return nil // A newer list overtook this answer. A source that stays behind shows at the next poll.
	}
	if errors.Is(err, fwdlist.ErrFork) {
		c.config.Log.Error("the log of forwarder lists has forked; tell the network's operators", "source", source, "error", err)
		c.config.Notifier.Raise("fork", forkNotice)
	}
	return fmt.Errorf("%s: %w", source, err)
}

// index returns that of the current list, or -1.
func (c *Client) index() int64 {
	if current := c.current.Load(); current != nil {
		return current.Index
	}
	return -1
}

// warnAhead tells the operator what stops logins, or soon will.
func (c *Client) warnAhead(ctx context.Context) {
	c.warnings.Check(ctx, "no login can use the list of forwarders", c.checkUsable())
	list, err := c.List()
	if err != nil {
		return
	}
	var expiring, outdated error
	if time.Until(list.Expires) < expiryNotice {
		expiring = fmt.Errorf("logins stop at %s unless a newer list arrives", list.Expires.UTC().Format(time.RFC3339))
	}
	if c.trust.Load().OutdatedBy(list) {
		outdated = fmt.Errorf("%s names no witness, or the listed nodes make its quorum with no operator to spare", c.config.TrustFile)
	}
	c.warnings.Check(ctx, "the list of forwarders will expire", expiring)
	c.warnings.Check(ctx, "the trust file needs updating; get a new one from the registry's operator", outdated)
}
