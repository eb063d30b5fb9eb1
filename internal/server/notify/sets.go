package notify

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/fwdnet/spresso/store"
)

func (n *Notifier) recordSets(ctx context.Context) error {
	n.mu.Lock()
	tracked := maps.Clone(n.watchedSets)
	n.mu.Unlock()
	for key, set := range tracked {
		// A replica that lags has nothing to say, or it would undo what another has told.
		if last, ok := n.compared[key]; ok && slices.Equal(last, set.Members) {
			continue
		}
		if err := n.record(ctx, func(tx store.Tx) error { return n.compare(tx, set) }); err != nil {
			return err
		}
		n.compared[key] = set.Members
	}
	return nil
}

func (n *Notifier) compare(tx store.Tx, set WatchedSet) error {
	before, err := watchedSets.Get(tx, set.Key)
	if errors.Is(err, store.ErrNotFound) {
		before = set.Initial
		err = watchedSets.Put(tx, set.Key, set.Members)
		if before == nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	after := set.Members
	joined := without(after, before)
	left := without(before, after)
	if set.Cumulative {
		after = slices.Concat(before, joined)
		left = nil
	}
	if len(joined)+len(left) == 0 {
		return nil
	}
	text := set.Describe(joined, left)
	for _, contact := range append([]string{""}, set.Contacts...) {
		if err := n.post(tx, set.Key, contact, text); err != nil {
			return err
		}
	}
	return watchedSets.Put(tx, set.Key, after)
}

func without(members, others []string) []string {
	present := map[string]bool{}
	for _, member := range others {
		present[member] = true
	}
	return slices.DeleteFunc(slices.Clone(members), func(member string) bool { return present[member] })
}
