package main

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/cmd/spresso/internal/demo"
	"github.com/fwdnet/spresso/internal/wire"
)

func demoCommand() *cobra.Command {
	var c demo.Config
	cmd := &cobra.Command{Use: "demo", Short: "Run every party on this computer, and try a login", Args: cobra.NoArgs}
	flags := cmd.Flags()
	flags.IntVar(&c.Port, "port", 8420, "the loopback port, or 0 for any free one")
	flags.StringVar(&c.Dir, "data", "", "keep the demo's state in this `DIR` (default: a temporary one)")
	flags.IntVar(&c.Split, "split", 0, "forwarders per login, from 1 to 3 (default: the registry's, which is 2)")
	flags.Bool("json", false, "print the addresses and accounts as one line of JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if c.Split < 0 || c.Split > wire.MaxSplit {
			return fmt.Errorf("--split must be from 1 to %d", wire.MaxSplit)
		}
		if c.Dir == "" {
			if c.Dir, err = os.MkdirTemp("", "spresso-demo-"); err != nil {
				return err
			}
			defer os.RemoveAll(c.Dir) //nolint:errcheck // It is a temporary directory.
		}
		c.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
		return demo.Run(cmd.Context(), c, func(info demo.Info) error {
			return printResult(cmd, info, func(w io.Writer) error { return printWelcome(w, info) })
		})
	}
	return cmd
}

const welcome = `The demo is running. Open

    %s

and sign in as %s with the password %s

%[7]s has no provider, so a stand-in mails it a code. The inbox is at %[8]s
For plain email sign-in, close the stand-in's window and choose "Sign in by email instead".

To try the login on a site of your own, run this and open http://myapp.localhost:%[4]d/spresso/

    spresso rp serve --origin http://myapp.localhost:%[4]d --trust %[5]s --data %[6]s

To put it in front of your app, add --upstream http://127.0.0.1:3000 --allow '*'
Press Ctrl-C to stop.
`

func printWelcome(w io.Writer, info demo.Info) error {
	port := 8080
	if strings.HasSuffix(info.Site.Host(), ":8080") {
		port++
	}
	// The site's state holds this demo's keys, so it lives as long as they do.
	data := filepath.Join(filepath.Dir(info.Trust), "myapp")
	_, err := fmt.Fprintf(w, welcome, info.Site.URL("/"), info.Users[0].Email, info.Users[0].Password, port,
		shellWord(info.Trust), shellWord(data), info.NoProvider, info.Inbox.URL("/"))
	return err
}
