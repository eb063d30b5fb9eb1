// Package listlog keeps the append-only log of forwarder lists in a store, and
// serves it as c2sp.org/tlog-tiles. The registry's log and a node's mirror of it
// are the same thing.
//
// Appending and publishing are separate steps, because a checkpoint may have to
// wait for cosignatures. Both run in the caller's transaction, so that they can
// be one with the change that caused them.
package listlog

import (
	"crypto/sha256"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// The records of a log, under its prefix. Only the sizes are JSON.
const (
	appendedSize  = "appended"
	publishedSize = "published"
	checkpointKey = "checkpoint"
	proofKey      = "proof"
	listKeys      = "list/"
	entryKeys     = "entry/"
	hashKeys      = "hash/" // by tlog.StoredHashIndex
)

func numbered(kind string, n int64) string { return fmt.Sprintf("%s%016x", kind, n) }

// A Log is safe for concurrent use. All its state is in the store.
type Log struct {
	db     store.Store
	prefix string
}

// New returns the log that is signed with the vkey logKey. Under another key it
// is another log, which starts empty.
func New(db store.Store, logKey string) *Log {
	digest := sha256.Sum256([]byte(logKey))
	return &Log{db: db, prefix: fmt.Sprintf("listlog/%x/", digest[:16])}
}

// Append adds a list and returns the new tree. Nothing is served before Publish or Witness.
func (l *Log) Append(tx store.Tx, list []byte) (tlog.Tree, error) {
	index, err := l.Size(tx)
	if err != nil {
		return tlog.Tree{}, err
	}
	entry := fwdlist.Entry(list)
	hashes, err := tlog.StoredHashes(index, entry, l.hashes(tx))
	if err != nil {
		return tlog.Tree{}, err
	}
	records := map[string][]byte{numbered(listKeys, index): list, numbered(entryKeys, index): entry}
	for i, hash := range hashes {
		records[numbered(hashKeys, tlog.StoredHashIndex(0, index)+int64(i))] = hash[:]
	}
	if err := l.write(tx, records, appendedSize, index+1); err != nil {
		return tlog.Tree{}, err
	}
	return l.Tree(tx, index+1)
}

// Publish serves the log up to a checkpoint, whose signatures the caller has
// checked. Publishing the same tree again replaces its cosignatures. A tree that
// isn't this log's is fwdlist.ErrFork, and an earlier one fwdlist.ErrRollback.
func (l *Log) Publish(tx store.Tx, checkpoint fwdlist.Checkpoint) error {
	size := checkpoint.Tree.N
	own, err := l.Tree(tx, size)
	if err != nil {
		return err
	}
	if err := checkpoint.Follows(own); err != nil {
		return err
	}
	published, err := l.Published(tx)
	if err != nil {
		return err
	}
	if size < published {
		return fmt.Errorf("%w (index %d after %d)", fwdlist.ErrRollback, size-1, published-1)
	}
	proof := fwdlist.Proof{Index: size - 1, Checkpoint: checkpoint.Note}
	if proof.List, err = l.List(tx, proof.Index); err != nil {
		return err
	}
	if proof.Hashes, err = l.ProveInclusion(tx, size, proof.Index); err != nil {
		return err
	}
	return l.write(tx, map[string][]byte{checkpointKey: checkpoint.Note, proofKey: proof.Marshal()}, publishedSize, size)
}

// Size returns the number of lists appended.
func (l *Log) Size(tx store.Tx) (int64, error) { return l.size(tx, appendedSize) }

// Published returns the number of lists served.
func (l *Log) Published(tx store.Tx) (int64, error) { return l.size(tx, publishedSize) }

// Checkpoint returns the note that is served, or nothing before the first Publish.
func (l *Log) Checkpoint(tx store.Tx) ([]byte, error) {
	signed, err := l.read(tx, checkpointKey)
	return signed, table.UnlessMissing(err)
}

// List returns the bytes of a list, published or not, or store.ErrNotFound.
func (l *Log) List(tx store.Tx, index int64) ([]byte, error) {
	return l.read(tx, numbered(listKeys, index))
}

// Decoded is List, read by fwdlist.DecodeList.
func (l *Log) Decoded(tx store.Tx, index int64) (fwdlist.List, error) {
	raw, err := l.List(tx, index)
	if err != nil {
		return fwdlist.List{}, err
	}
	return fwdlist.DecodeList(raw)
}

// LastOf is Decoded for the last of the first size lists. If size is 0, that is the zero list.
func (l *Log) LastOf(tx store.Tx, size int64) (fwdlist.List, error) {
	if size == 0 {
		return fwdlist.List{}, nil
	}
	return l.Decoded(tx, size-1)
}

// Tree returns the tree of the first size lists.
func (l *Log) Tree(tx store.Tx, size int64) (tlog.Tree, error) {
	if err := l.checkReaches(tx, size); err != nil {
		return tlog.Tree{}, err
	}
	hash, err := tlog.TreeHash(size, l.hashes(tx))
	return tlog.Tree{N: size, Hash: hash}, err
}

// ProveInclusion proves that the tree of this size holds the list at index.
func (l *Log) ProveInclusion(tx store.Tx, size, index int64) (tlog.RecordProof, error) {
	if err := l.checkReaches(tx, size); err != nil {
		return nil, err
	}
	return tlog.ProveRecord(size, index, l.hashes(tx))
}

// ProveConsistency proves that the tree of this size extends an earlier one.
func (l *Log) ProveConsistency(tx store.Tx, size, earlier int64) (tlog.TreeProof, error) {
	if err := l.checkReaches(tx, size); err != nil {
		return nil, err
	}
	return tlog.ProveTree(size, earlier, l.hashes(tx))
}

// checkReaches keeps a stranger's number away from tlog, which trusts its input.
func (l *Log) checkReaches(tx store.Tx, size int64) error {
	have, err := l.Size(tx)
	if err != nil {
		return err
	}
	if size < 0 || size > have {
		return fmt.Errorf("a tree of %d lists, in a log of %d: %w", size, have, store.ErrNotFound)
	}
	return nil
}

func (l *Log) hashes(tx store.Tx) tlog.HashReader {
	return tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		hashes := make([]tlog.Hash, len(indexes))
		for i, index := range indexes {
			value, err := l.read(tx, numbered(hashKeys, index))
			if err != nil {
				return nil, err
			}
			if len(value) != tlog.HashSize {
				return nil, fmt.Errorf("the stored hash %d of the log is damaged", index)
			}
			hashes[i] = tlog.Hash(value)
		}
		return hashes, nil
	})
}

func (l *Log) size(tx store.Tx, key string) (int64, error) {
	size, err := table.Of[int64](l.prefix).Get(tx, key)
	return size, table.UnlessMissing(err)
}

func (l *Log) read(tx store.Tx, key string) ([]byte, error) {
	record, err := tx.Get(l.prefix + key)
	return record.Value, err
}

// write stores records along with the size that they bring the log to.
func (l *Log) write(tx store.Tx, records map[string][]byte, sizeKey string, size int64) error {
	for key, value := range records {
		if err := tx.Put(store.Record{Key: l.prefix + key, Value: value}); err != nil {
			return err
		}
	}
	return table.Of[int64](l.prefix).Put(tx, sizeKey, size)
}
