package main

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/archive"
	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
	"github.com/fwdnet/spresso/internal/server/config"
)

// backUpAll saves every role of a directory, with its settings.
func backUpAll(cmd *cobra.Command, dir configdir.Dir, path string, force bool) error {
	files, err := readRoleFiles(cmd, dir)
	if err != nil {
		return err
	}
	var sources []archive.Source
	var named []string
	for _, file := range files {
		write := func(w io.Writer) error { return streamBackup(cmd, file.data, w) }
		sources = append(sources, archive.Source{ConfigFile: filepath.Base(file.path), Origin: file.origin, Write: write})
		paths, err := config.Paths(file.path, serverFlagsOf(cmd, file.data.role))
		if err != nil {
			return err
		}
		delete(paths, "data")
		named = append(named, file.path)
		named = append(named, slices.Concat(slices.Collect(maps.Values(paths))...)...)
	}
	settings, err := readSettings(dir, named, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	saved, err := archive.Save(path, settings, sources, force)
	if err != nil {
		return err
	}
	for _, b := range saved.Backups {
		fmt.Fprintf(cmd.OutOrStdout(), "saved %d records of spresso %s from %s\n", b.Records, b.Role, b.ConfigFile)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "saved them, and the settings from %s, to %s; files of settings: %d\n", dir, path, len(saved.Settings))
	return err
}

// readSettings reads the files at paths, and under them. It leaves out those outside dir, and says so.
func readSettings(dir configdir.Dir, paths []string, notes io.Writer) ([]archive.File, error) {
	top, err := filepath.Abs(string(dir))
	if err != nil {
		return nil, err
	}
	found := map[string]archive.File{}
	add := func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		found[name], err = readSetting(dir, name)
		return err
	}
	slices.Sort(paths)
	for _, path := range slices.Compact(paths) {
		if path == "" {
			continue
		}
		if path, err = filepath.Abs(path); err != nil {
			return nil, err
		}
		name, err := filepath.Rel(top, path)
		if err != nil || !filepath.IsLocal(name) {
			fmt.Fprintf(notes, "note: %s is outside %s, so the backup doesn't hold it\n", path, dir)
			continue
		}
		if err := fs.WalkDir(os.DirFS(top), filepath.ToSlash(name), add); err != nil {
			return nil, err
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b archive.File) int { return strings.Compare(a.Name, b.Name) }), nil
}

// readSetting counts a file as private if it is in a private directory.
func readSetting(dir configdir.Dir, name string) (file archive.File, err error) {
	file.Name = name
	path := ""
	for part := range strings.SplitSeq("./"+name, "/") {
		path = filepath.Join(path, part)
		info, err := os.Stat(dir.Path(path))
		if err != nil {
			return file, err
		}
		file.Private = file.Private || archive.IsPrivate(info.Mode())
	}
	file.Data, err = os.ReadFile(dir.Path(name))
	return file, err
}
