// Package storetest gives tests a store, and holds the tests that every
// implementation of a store must pass.
//
//	db := storetest.Open(t)
package storetest

import (
	"path/filepath"
	"testing"

	"github.com/fwdnet/spresso/store"
	"github.com/fwdnet/spresso/store/bolt"
)

// Open returns an empty store in a temporary file, which lasts as long as the test.
func Open(t testing.TB) store.Store {
	t.Helper()
	db, err := bolt.Open(filepath.Join(t.TempDir(), "spresso.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}
