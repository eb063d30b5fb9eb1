package admin

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
)

// A new volume may come with these.
var volumeEntries = []string{"lost+found", ".snapshot"}

// makePrivate closes the directory and the store to other users. Kubernetes
// leaves a volume to root, and opens all in it to the pod's group at every
// start: there only the store can be closed.
func makePrivate(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if isPrivate(info) {
		return nil
	}
	if err := checkUnshared(dir); err != nil {
		return err
	}
	dirErr := os.Chmod(dir, 0o700) //nolint:gosec // A directory needs its search bit.
	if dirErr != nil && !errors.Is(dirErr, fs.ErrPermission) {
		return dirErr
	}
	// This also refuses a store that another user has put in an open directory.
	err = os.Chmod(filepath.Join(dir, storeFile), 0o600)
	storeStaysOpen := err != nil && !errors.Is(err, fs.ErrNotExist)
	if dirErr != nil && storeStaysOpen {
		return fmt.Errorf("it is open to other users, and its keys can't be made private (%w); run this as the owner of %s", err, storeFile)
	}
	return nil
}

func isPrivate(dir fs.FileInfo) bool {
	return dir.Mode().Perm()&0o077 == 0 || runtime.GOOS == "windows"
}

// checkUnshared keeps a slip such as --data /var/lib from locking others out of that.
func checkUnshared(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	hasFiles := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return !slices.Contains(volumeEntries, e.Name()) })
	if hasFiles && !mayHoldStore(dir) {
		return errors.New("it has other files and is open to other users; name a new directory, or run chmod 700 on this one")
	}
	return nil
}
