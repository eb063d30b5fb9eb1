package gateway

import (
	"net/http"
	"strings"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/rp"
)

// identityHeaders are in the order of the values that identity returns.
var identityHeaders = []string{"Remote-User", "Remote-Email", "Remote-Name", "Remote-Groups"}

func (a *app) identity(user rp.User) []string {
	// The address is the only name that is unique across mail domains.
	return []string{user.Email, user.Email, user.Name, a.policy.GroupsHeader(applicant(user))}
}

// plainName spells a header as an app might read it: many take _ and . for -.
func plainName(header string) string {
	return http.CanonicalHeaderKey(strings.Map(func(r rune) rune {
		isLetter := ('a' <= r && r <= 'z') || ('A' <= r && r <= 'Z')
		isDigit := '0' <= r && r <= '9'
		if isLetter || isDigit {
			return r
		}
		return '-'
	}, header))
}

// theirCookies returns a request's cookies without ours, and otherwise untouched.
func theirCookies(header http.Header) string {
	var kept []string
	for _, line := range header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			pair = strings.TrimSpace(pair)
			if pair != "" && !web.IsOurCookie(pair) {
				kept = append(kept, pair)
			}
		}
	}
	return strings.Join(kept, "; ")
}
