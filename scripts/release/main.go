// Release writes a release's files to dist/. "make release" runs it.
//
//	go run ./scripts/release [-version v1.2.3] [linux/amd64 ...]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"

	"github.com/fwdnet/spresso/internal/release"
)

func main() {
	version := flag.String("version", "", "the version to stamp (default: from git)")
	flag.Parse()
	if err := run(context.Background(), *version, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, version string, platforms []string) (err error) {
	if version == "" {
		if version, err = release.GitVersion(ctx, "."); err != nil {
			return err
		}
	}
	if len(platforms) == 0 {
		platforms = release.Platforms
	}
	fmt.Println("building", version, "in dist/ for", platforms)
	return release.Write(ctx, "dist", version, platforms)
}
