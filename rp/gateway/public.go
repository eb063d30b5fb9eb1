package gateway

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"
)

// publicPaths each end in a slash, so that they match whole segments.
type publicPaths []string

func parsePublicPaths(texts []string) (paths publicPaths, err error) {
	for _, text := range texts {
		decoded, err := url.PathUnescape(strings.TrimSpace(text))
		if err != nil || !strings.HasPrefix(decoded, "/") || strings.ContainsAny(decoded, "*?#") || isAmbiguous(decoded) {
			return nil, fmt.Errorf("the public path %.100q must look like /static, which also covers all below it", text)
		}
		paths = append(paths, withSlash(decoded))
	}
	return paths, nil
}

func withSlash(p string) string { return strings.TrimSuffix(path.Clean(p), "/") + "/" }

// cover is false for a path that an app could read in another way than we do.
func (paths publicPaths) cover(target *url.URL) bool {
	if slices.Contains(paths, "/") {
		return true
	}
	if len(paths) == 0 || !strings.HasPrefix(target.Path, "/") || isAmbiguous(target.Path) || strings.Contains(strings.ToLower(target.RawPath), "%2f") {
		return false
	}
	cleaned := withSlash(target.Path)
	return slices.ContainsFunc(paths, func(public string) bool { return strings.HasPrefix(cleaned, public) })
}

// isAmbiguous finds what servers disagree about in a decoded path: parent
// segments, also as "..;" or ".. ", backslashes, a second layer of escapes, and
// a start that reads as a host.
func isAmbiguous(decoded string) bool {
	return strings.Contains(decoded, "/..") || strings.HasPrefix(decoded, "//") || strings.ContainsAny(decoded, `\%`) ||
		strings.ContainsFunc(decoded, func(r rune) bool { return unicode.IsControl(r) || r == unicode.ReplacementChar })
}
