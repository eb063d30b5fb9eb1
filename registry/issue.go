package registry

import (
	"context"
	"fmt"
	"time"

	"filippo.io/torchwood"
	"golang.org/x/mod/sumdb/note"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/store"
)

const (
	checkEvery   = time.Minute
	reissueAfter = 6*time.Hour - 5*checkEvery // leaves time for retries
)

func noChange(store.Tx) error { return nil }

// issue makes a change and logs the list that results, both or neither. The
// signature leaves only with the transaction, so a crash can't fork the log.
func (r *Registry) issue(ctx context.Context, change func(store.Tx) error) error {
	var list fwdlist.List
	var index int64
	err := r.db.Update(ctx, func(tx store.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		forwarders, err := nodes.All(tx)
		if err != nil {
			return err
		}
		now := time.Now().UTC().Truncate(time.Second)
		list = fwdlist.List{Issued: now, Expires: now.Add(fwdlist.Lifetime), Split: r.split, Forwarders: forwarders}
		checkpoint, err := r.appendAndSign(tx, list)
		if err != nil {
			return err
		}
		index = checkpoint.Tree.N - 1
		return r.lists.Publish(tx, checkpoint)
	})
	if err != nil {
		return fmt.Errorf("issuing a list: %w", err)
	}
	r.issued.Store(&list.Issued)
	r.log.Info("issued a list", "index", index, "forwarders", len(list.Forwarders))
	return nil
}

func (r *Registry) appendAndSign(tx store.Tx, list fwdlist.List) (fwdlist.Checkpoint, error) {
	raw, err := list.Marshal()
	if err != nil {
		return fwdlist.Checkpoint{}, err
	}
	tree, err := r.lists.Append(tx, raw)
	if err != nil {
		return fwdlist.Checkpoint{}, err
	}
	body := torchwood.Checkpoint{Origin: r.signer.Name(), Tree: tree}
	signed, err := note.Sign(&note.Note{Text: body.String()}, r.signer)
	return fwdlist.Checkpoint{Tree: tree, Note: signed}, err
}

// keepFresh goes by the wall clock, as expiry does. One long timer would stand
// still while the machine sleeps.
func (r *Registry) keepFresh(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(checkEvery):
		}
		if time.Since(*r.issued.Load()).Abs() < reissueAfter {
			continue
		}
		if err := r.issue(ctx, noChange); err != nil && ctx.Err() == nil {
			r.log.Error("the list is not being renewed; trying again in a minute", "error", err)
		}
	}
}
