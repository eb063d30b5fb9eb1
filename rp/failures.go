package rp

import (
	"net/http"

	"github.com/fwdnet/spresso/internal/web"
)

// noteFailure hears from the login page that an attempt ended with no answer. Only the
// operator's metrics count that. A provider can fail any login, so nothing else may follow.
func (l *Login) noteFailure(w http.ResponseWriter, r *http.Request) error {
	if _, err := l.openToken(r.PostFormValue("login_session_token")); err != nil {
		return err
	}
	return web.JSON(w, http.StatusOK, struct{}{})
}
