package gateway

import (
	"cmp"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"
)

// publicPaths each end in a slash, so that they match whole segments.
// Each is there twice: plain, and escaped.
type publicPaths []string

func parsePublicPaths(texts []string) (paths publicPaths, err error) {
	for _, text := range texts {
		decoded, err := url.PathUnescape(strings.TrimSpace(text))
		if err != nil || !strings.HasPrefix(decoded, "/") || strings.ContainsAny(decoded, "*?#") || isAmbiguous(decoded) {
			return nil, fmt.Errorf("the public path %.100q must look like /static, which also covers all below it", text)
		}
		cleaned := strings.TrimSuffix(path.Clean(decoded), "/") + "/"
		paths = append(paths, cleaned, (&url.URL{Path: cleaned}).EscapedPath())
	}
	return paths, nil
}

// cover is false for a path that an app could read in another way than we do.
func (paths publicPaths) cover(target *url.URL) bool {
	if slices.Contains(paths, "/") {
		return true
	}
	if len(paths) == 0 || isAmbiguous(target.Path) || strings.Contains(strings.ToLower(target.RawPath), "%2f") {
		return false
	}
	// The prefix must be there as sent, for an app that routes before it cleans or
	// decodes. With no parent segment, it is then there afterwards too.
	sent := cmp.Or(target.RawPath, target.EscapedPath()) + "/"
	return slices.ContainsFunc(paths, func(public string) bool { return strings.HasPrefix(sent, public) })
}

// isAmbiguous finds what servers disagree about in a decoded path: parent
// segments, also as "..;" or ".. ", backslashes, a second layer of escapes, and
// a start that reads as a host.
func isAmbiguous(decoded string) bool {
	return strings.Contains(decoded, "/..") || strings.HasPrefix(decoded, "//") || strings.ContainsAny(decoded, `\%`) ||
		strings.ContainsFunc(decoded, func(r rune) bool { return unicode.IsControl(r) || r == unicode.ReplacementChar })
}
