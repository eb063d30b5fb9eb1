package wire

import (
	"fmt"
	"net/url"
	"strings"
)

// tagSize hides the length of the site's name. The longest origin fits.
const tagSize = 384

// NewTag returns a fresh tag that names site, for those who have tagKey.
func NewTag(tagKey Key, site Origin) string {
	return Seal(tagKey, tagPlaintext(NewKey(), site)).String()
}

func tagPlaintext(nonce Key, site Origin) []byte {
	return fmt.Appendf(nil, "%-*s", tagSize, stringify("rp_nonce", nonce.Base64(), "rp_origin", string(site)))
}

// A Request is all that a site tells a provider's dialog. Nothing in it may
// depend on the provider's support document, which could differ per site.
type Request struct {
	Tag        string
	Email      Address
	IAKey      Key
	Forwarders []string // at least one "host" or "host:port"
	Claims     []string // the attributes that the site asks for
}

// DialogURL returns where the popup goes.
func (r Request) DialogURL(provider Origin) string {
	options := "alg=Ed25519"
	if rest := r.Forwarders[1:]; len(rest) > 0 {
		options += "&split=" + strings.Join(rest, ",")
	}
	if len(r.Claims) > 0 {
		options += "&claims=" + strings.Join(r.Claims, ",")
	}
	fields := []string{r.Tag, string(r.Email), r.IAKey.Base64(), r.Forwarders[0], options}
	for i, field := range fields {
		fields[i] = encodeURIComponent(field)
	}
	return provider.URL(DialogPath) + "#" + strings.Join(fields, "&")
}

var queryToComponent = strings.NewReplacer("+", "%20", "%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*")

func encodeURIComponent(text string) string {
	return queryToComponent.Replace(url.QueryEscape(text))
}
