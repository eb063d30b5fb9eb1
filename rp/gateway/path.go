package gateway

import (
	"net/url"
	"strings"

	"github.com/fwdnet/spresso/internal/web"
)

// keepPathAsSent makes u write its path as the client did. For the sake of one byte that
// it dislikes, such as ^, package url would encode it all afresh, and turn %2F into /.
func keepPathAsSent(u *url.URL) {
	switch {
	case u.RawPath == "":
	case strings.HasPrefix(u.RawPath, "//"): // As Opaque it would be a host.
		u.RawPath = web.EscapeBytes(u.RawPath, "#\\\"<>^`{|}")
	default:
		u.Opaque = web.EscapeBytes(u.RawPath, `#\`)
	}
}
