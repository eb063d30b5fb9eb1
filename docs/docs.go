// Package docs holds the manual, so that the website can render it.
package docs

import "embed"

// Files are the manual's pages and their images.
//
//go:embed *.md *.png
var Files embed.FS
