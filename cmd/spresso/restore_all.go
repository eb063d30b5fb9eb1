package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/archive"
	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/internal/server/admin"
	"github.com/fwdnet/spresso/internal/state/backup"
)

// A restoreTarget is a role's store, held for its backup.
type restoreTarget struct {
	backup archive.Backup
	data   *admin.Data
	place  string
}

// restoreAll adds the settings that a directory lacks, and replaces every role's data.
// It holds all the stores before it changes one.
func restoreAll(cmd *cobra.Command, saved archive.Archive, dir configdir.Dir, options restoreOptions) error {
	added := &configdir.Addition{Dir: dir}
	var targets []restoreTarget
	release := func() {
		for _, target := range targets {
			target.data.Close() // A restore is on disk when it returns.
		}
	}
	err := addSettings(cmd, added, saved.Settings)
	if err == nil {
		err = checkNoneDoubled(cmd, dir)
	}
	if err == nil {
		targets, err = takeTargets(cmd, added, saved.Backups, options)
	}
	if err != nil {
		release()
		undoErr := added.Undo()
		return errors.Join(err, undoErr)
	}
	defer release()
	for _, target := range targets {
		if err := backup.Restore(cmd.Context(), target.data.Store, target.backup.Content, options.endSessions); err != nil {
			return fmt.Errorf("%s and the roles after it are as they were; run this again: %w", target.backup.ConfigFile, err)
		}
		reportRestore(cmd, target.backup.Info, target.place)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "restored the settings to %s; files added: %d\n", dir, len(added.Files))
	return err
}

// addSettings keeps a file that is there already, since it may be newer.
func addSettings(cmd *cobra.Command, added *configdir.Addition, settings []archive.File) error {
	for _, file := range settings {
		path := added.Dir.Path(file.Name)
		present, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			err = added.Write(file.Name, file.Data, file.Private)
		} else if err == nil && !bytes.Equal(present, file.Data) {
			fmt.Fprintf(cmd.ErrOrStderr(), "note: kept %s, which differs from the backup's; to get that one, move it away and restore again\n", path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkNoneDoubled finds a config file that was renamed after the backup.
func checkNoneDoubled(cmd *cobra.Command, dir configdir.Dir) error {
	files, err := readRoleFiles(cmd, dir)
	paths := map[string]string{}
	for _, file := range files {
		if other := paths[file.origin]; other != "" && file.origin != "" {
			return fmt.Errorf("%s and %s would both be for %s; give the file that you have the name that it has in the backup", other, file.path, file.origin)
		}
		paths[file.origin] = file.path
	}
	return err
}

// takeTargets returns those that it has taken, even with an error.
func takeTargets(cmd *cobra.Command, added *configdir.Addition, backups []archive.Backup, options restoreOptions) (targets []restoreTarget, err error) {
	for _, b := range backups {
		file, err := readRoleFile(cmd, added.Dir.Path(b.ConfigFile))
		if err != nil {
			return targets, err
		}
		options.origin = file.origin
		client := file.data.client(cmd)
		added.ExpectData(client.Dir)
		data, err := takeForRestore(cmd.Context(), b.Info, client, options)
		if err != nil {
			return targets, runner.InFile(file.path, err)
		}
		targets = append(targets, restoreTarget{b, data, client.Place()})
	}
	return targets, nil
}
