package rp

import (
	"context"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/fwdnet/spresso/internal/table"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	tokenLifetime = 10 * time.Minute
	// A spent token is remembered past its expiry, for replicas whose clocks differ.
	clockSkew = 5 * time.Minute
)

const (
	secrets = table.Of[[]byte]("rp/secret/")
	spent   = table.Of[struct{}]("rp/spent/")
)

var (
	errBadToken = web.Refuse(http.StatusBadRequest, "bad_token", "This site didn't start that sign-in. Please try again.")
	errExpired  = web.Refuse(http.StatusBadRequest, "expired_token", "This sign-in took more than 10 minutes and has expired. Please try again.")
	errSpent    = web.Refuse(http.StatusBadRequest, "spent_token", "This sign-in was already used. Please start a new one.")
)

// A pendingLogin is what the site records when a login starts. It travels
// encrypted as the login token, so an abandoned login leaves nothing behind.
type pendingLogin struct {
	ID         string       `json:"id"`
	Expires    time.Time    `json:"expires"`
	Tag        string       `json:"tag"`
	Email      wire.Address `json:"email"`
	IAKey      []byte       `json:"ia_key"`
	Forwarders []string     `json:"forwarders"`
}

func (p pendingLogin) request() wire.Request {
	return wire.Request{Tag: p.Tag, Email: p.Email, IAKey: wire.Key(p.IAKey), Forwarders: p.Forwarders}
}

// spend fails for all but the first caller.
func (p pendingLogin) spend(tx store.Tx) error {
	_, err := spent.Get(tx, p.ID)
	if err == nil {
		return errSpent
	}
	if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return spent.PutUntil(tx, p.ID, struct{}{}, p.Expires.Add(clockSkew))
}

// tokens seals with XChaCha20-Poly1305. Anyone can ask for any number of
// tokens, and AES-GCM's nonces would be too short for that.
type tokens struct {
	aead cipher.AEAD
	site []byte // so that sites which share a store can't use each other's tokens
}

func loadTokens(ctx context.Context, db store.Store, site wire.Origin) (tokens, error) {
	key, err := secrets.ReadOrCreate(ctx, db, "login-token", func() ([]byte, error) {
		key := wire.NewKey()
		return key[:], nil
	})
	if err != nil {
		return tokens{}, err
	}
	aead, err := chacha20poly1305.NewX(key)
	return tokens{aead, []byte(site)}, err
}

func (t tokens) seal(login pendingLogin) (string, error) {
	plain, err := json.Marshal(login)
	if err != nil {
		return "", err
	}
	nonce := make([]byte, t.aead.NonceSize())
	rand.Read(nonce)
	return base64.RawURLEncoding.EncodeToString(t.aead.Seal(nonce, nonce, plain, t.site)), nil
}

func (t tokens) open(token string) (login pendingLogin, err error) {
	sealed, err := base64.RawURLEncoding.DecodeString(token)
	size := t.aead.NonceSize()
	if err != nil || len(sealed) < size {
		return login, errBadToken
	}
	plain, err := t.aead.Open(nil, sealed[:size], sealed[size:], t.site)
	if err != nil || json.Unmarshal(plain, &login) != nil {
		return login, errBadToken
	}
	if time.Now().After(login.Expires) {
		return login, errExpired
	}
	return login, nil
}
