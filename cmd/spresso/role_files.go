package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/configdir"
	"github.com/fwdnet/spresso/cmd/spresso/internal/runner"
	"github.com/fwdnet/spresso/internal/server/config"
)

// wholeDir returns the directory whose roles are all meant, or "". The command's variables must have been applied.
func wholeDir(cmd *cobra.Command) configdir.Dir {
	if given := cmd.Flag("config").Value.String(); configdir.Is(given) {
		return configdir.Dir(given)
	}
	if files, _ := configdir.Default().Files(); len(files) > 0 && usesDefaultDir(cmd) {
		return configdir.Default()
	}
	return ""
}

// A roleFile is a config file, with where it says that its role's data is.
type roleFile struct {
	path, origin string
	data         *dataFlags
}

// readRoleFiles fails for a directory that has none.
func readRoleFiles(cmd *cobra.Command, dir configdir.Dir) (all []roleFile, err error) {
	paths, err := configFiles([]string{string(dir)})
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		file, err := readRoleFile(cmd, path)
		if err != nil {
			return nil, err
		}
		all = append(all, file)
	}
	return all, nil
}

func readRoleFile(cmd *cobra.Command, path string) (roleFile, error) {
	role, err := config.RoleOf(path, runner.StartOrder)
	if err != nil {
		return roleFile{}, err
	}
	reader := &cobra.Command{}
	file := roleFile{path: path, data: addDataFlags(reader, role)}
	flags := reader.Flags()
	flags.StringVar(&file.origin, "origin", "", "")
	if err := flags.Set("config", path); err != nil {
		return roleFile{}, err
	}
	err = config.Apply(flags, serverFlagsOf(cmd, role))
	return file, runner.InFile(path, err)
}

func configFiles(paths []string) (files []string, err error) {
	for _, path := range paths {
		isDefault := path == string(configdir.Default())
		found, err := configdir.Dir(path).Files()
		if err != nil && !isDefault { // Reading it as a file tells what is wrong.
			found = []string{path}
		}
		files = append(files, found...)
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("give a config file for each role, as in: spresso serve registry.toml fwd.toml; there is none in %q, and spresso init writes them", paths)
	}
	return files, nil
}
