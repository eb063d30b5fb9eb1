package bolt

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
)

const (
	lockWait = 200 * time.Millisecond
	growBy   = 64 << 10 // bytes
)

func openFile(path string) (*bbolt.DB, error) {
	if err := checkPages(path); err != nil {
		return nil, err
	}
	options := bbolt.Options{
		Timeout: lockWait,
		// The list of free pages is rebuilt here instead of written by every commit.
		NoFreelistSync:  true,
		FreelistType:    bbolt.FreelistMapType,
		InitialMmapSize: addressSpace(),
	}
	db, err := bbolt.Open(path, 0o600, &options)
	if errors.Is(err, syscall.ENOMEM) { // The process has a limit on its address space.
		options.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, &options)
	}
	if err == nil {
		db.AllocSize = growBy
	}
	return db, err
}

// addressSpace is how much to map at once. To map more, bbolt stops everything
// until the last reader is done, and a backup reads for as long as its client takes.
func addressSpace() int {
	if runtime.GOOS == "windows" || strconv.IntSize < 64 { // Windows would make the file that large.
		return 0
	}
	return min(16<<30, math.MaxInt) // The bound lets it compile for 32 bits.
}

// checkPages visits every page where a panic can be caught. Opening a damaged
// file for writing would crash the program, in a goroutine of bbolt's.
func checkPages(path string) (err error) {
	file, err := os.Stat(path)
	if err != nil || file.Size() == 0 {
		return nil // bbolt creates the file, or says why it can't.
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it is cut short or damaged (%v); stop whatever restarts the server, move the file aside, and restore a backup", cause)
		}
	}()
	return db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error {
			bucket.Stats()
			return nil
		})
	})
}
