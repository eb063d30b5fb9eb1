package rp

import (
	"errors"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/internal/sealed"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const tokenLifetime = 10 * time.Minute

// A pendingLogin is what the site records when a login starts. It travels
// sealed as the login token, so an abandoned login leaves nothing behind.
type pendingLogin struct {
	Tag        string       `json:"tag"`
	Email      wire.Address `json:"email"`
	IAKey      []byte       `json:"ia_key"`
	Forwarders []string     `json:"forwarders"`

	spend func(store.Tx) error // fails for all but the first caller
}

func (l *Login) request(login pendingLogin) wire.Request {
	return wire.Request{Tag: login.Tag, Email: login.Email, IAKey: wire.Key(login.IAKey), Forwarders: login.Forwarders, Claims: l.claims}
}

func (l *Login) openToken(text string) (pendingLogin, error) {
	token, err := l.tokens.Open(text)
	login := token.Value
	login.spend = func(tx store.Tx) error { return wordTokenError(token.Spend(tx)) }
	return login, wordTokenError(err)
}

func wordTokenError(err error) error {
	switch {
	case errors.Is(err, sealed.ErrForged):
		return web.Refuse(http.StatusBadRequest, "bad_token", "This site didn't start that sign-in. Please try again.")
	case errors.Is(err, sealed.ErrExpired):
		return web.Refuse(http.StatusBadRequest, "expired_token", "This sign-in took more than 10 minutes and has expired. Please try again.")
	case errors.Is(err, sealed.ErrSpent):
		return web.Refuse(http.StatusBadRequest, "spent_token", "This sign-in was already used. Please start a new one.")
	}
	return err
}
