package web

import (
	"fmt"
	"net/http"
	"strings"
	"unicode"
)

const maxReturnPath = 8 << 10

// IsLocalPath reports whether a browser would take text as a path, with its
// query, on the current origin. Browsers read \ as /, and skip tabs and line ends.
func IsLocalPath(text string) bool {
	return strings.HasPrefix(text, "/") && !strings.HasPrefix(text, "//") && !strings.HasPrefix(text, `/\`) &&
		len(text) <= maxReturnPath && !strings.ContainsFunc(text, unicode.IsControl)
}

// ReturnPath returns where a request wants the user to go next, or "/" if that is not on this origin.
// It may be packed, so go there by ReturnTo.
func ReturnPath(r *http.Request) string {
	if path := r.FormValue("return"); IsLocalPath(path) {
		return Pack(path)
	}
	return "/"
}

// SeeOther sends the browser to exactly url; http.Redirect would clean its path.
func SeeOther(w http.ResponseWriter, url string) error {
	w.Header().Set("Location", EscapeBytes(url, ""))
	w.WriteHeader(http.StatusSeeOther)
	return nil
}

// EscapeBytes percent-encodes these bytes, and whatever could break a header or a request line.
func EscapeBytes(url, these string) string {
	var escaped strings.Builder
	for _, c := range []byte(url) {
		if c <= ' ' || c > '~' || strings.IndexByte(these, c) >= 0 {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}
