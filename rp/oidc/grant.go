package oidc

import (
	"context"
	"crypto/rand"
	"time"

	spec "github.com/zitadel/oidc/v3/pkg/oidc"

	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

// A consent lets a client know the user of one session. It says nothing of who
// that is, so it is worth nothing once the session has ended.
type consent struct {
	Client  string   `json:"client"`
	Session string   `json:"session"`
	Scopes  []string `json:"scopes"`
	// A refresh must repeat auth_time, though the user may have signed in again. Store format 1 lacks it.
	AuthTime int64 `json:"auth_time,omitempty"`
	Offline  *term `json:"offline,omitempty"`
}

// A code is stored under its hash. Once spent it names its grant, to revoke that if it comes again.
type code struct {
	consent
	RedirectURI string `json:"redirect_uri"`
	Challenge   string `json:"challenge,omitempty"`
	Nonce       string `json:"nonce,omitempty"`
	Grant       string `json:"grant,omitempty"`
}

// A grant is all that came of one code, and deleting it revokes every token. Its
// refresh tokens are FAMILY.RANDOM, and its key is the hash of FAMILY. So one
// row recognises all the spent ones, however many there were.
type grant struct {
	consent
	RefreshToken string     `json:"refresh_token"` // the hash of the unspent one
	Rotations    []rotation `json:"rotations,omitempty"`
	// The keys of its other rows.
	Code         string   `json:"code,omitempty"`
	AccessTokens []string `json:"access_tokens,omitempty"`
}

// An accessToken is stored under the hash of its text.
type accessToken struct {
	Grant  string   `json:"grant"`
	Scopes []string `json:"scopes"`
}

// An issue is what one answer of the token endpoint adds to a grant.
type issue struct {
	consent             // with the access token's scopes
	holder, accessToken string
}

var (
	codeRows        = table.SingleUse[code]("rp/oidc/*/code/")
	grantRows       = table.SingleUse[grant]("rp/oidc/*/grant/")
	accessTokenRows = table.SingleUse[accessToken]("rp/oidc/*/access-token/")
)

// A grantStore holds the codes and tokens that one bridge has issued, each under its hash.
type grantStore struct {
	store   store.Store
	clients map[string]*client

	codes        table.Of[code]
	grants       table.Of[grant]
	accessTokens table.Of[accessToken]
	holdings     table.Of[[]string] // the keys of each holder's grants, in the order of their last use
}

// newSecret is twice as long as it need be. OpenID's conformance suite judges a
// value by how its characters vary, and finds some of half this length wanting.
func newSecret() string { return rand.Text() + rand.Text() }

func invalidGrant(description string) error {
	return spec.ErrInvalidGrant().WithDescription("%s", description)
}

func (s *grantStore) issueCode(ctx context.Context, request authRequest, user rp.User) (string, error) {
	text := newSecret()
	row := code{
		consent:     consent{Client: request.Client, Session: user.SessionID, Scopes: request.Scopes, AuthTime: user.SignedInAt.Unix()},
		RedirectURI: request.RedirectURI, Challenge: request.Challenge, Nonce: request.Nonce,
	}
	if wantsOffline(request.Scopes) {
		now := time.Now().UTC()
		row.Offline = &term{From: now, Until: now.Add(s.clients[request.Client].OfflineLifetime)}
	}
	return text, s.store.Update(ctx, func(tx store.Tx) error {
		return s.codes.PutUntil(tx, token.Hash(text), row, time.Now().Add(codeLifetime))
	})
}

// spendCode trades a code for the first tokens of a grant.
func (s *grantStore) spendCode(ctx context.Context, text string, next issue) (refreshToken string, err error) {
	refreshToken = rand.Text() + "." + newSecret()
	key := token.Hash(text)
	return refreshToken, s.spend(ctx, func(tx store.Tx) (string, error) {
		row, err := s.codes.Get(tx, key)
		if err == nil && row.Grant == "" { // Only a spent one is kept for long.
			row, err = s.codes.GetWithin(tx, key, codeLifetime)
		}
		if err != nil || row.Grant != "" {
			return row.Grant, err
		}
		row.Grant = grantKey(refreshToken)
		row.Nonce = ""
		if err := s.codes.PutUntil(tx, key, row, row.expiry()); err != nil {
			return "", err
		}
		return "", s.putGrant(tx, row.Grant, grant{consent: row.consent, RefreshToken: token.Hash(refreshToken), Code: key}, next)
	})
}

// spendRefreshToken trades a refresh token for the next tokens of its grant.
func (s *grantStore) spendRefreshToken(ctx context.Context, text string, next issue) (refreshToken string, err error) {
	key := grantKey(text)
	err = s.spend(ctx, func(tx store.Tx) (string, error) {
		row, err := s.grants.Get(tx, key)
		if err != nil {
			return "", err
		}
		var ok bool
		refreshToken, ok = row.rotate(text)
		if !ok {
			return key, nil
		}
		return "", s.putGrant(tx, key, row, next)
	})
	return refreshToken, err
}

// spend runs a trade, which returns the grant to revoke if what it was offered is
// already spent. Both happen in one transaction, so a race for a code has one
// winner, and the loser revokes what the winner got.
func (s *grantStore) spend(ctx context.Context, trade func(store.Tx) (revoke string, err error)) error {
	var revoke string
	err := s.store.Update(ctx, func(tx store.Tx) (err error) {
		revoke, err = trade(tx)
		if err != nil || revoke == "" {
			return err
		}
		return s.deleteGrant(tx, revoke)
	})
	if err == nil && revoke != "" {
		return invalidGrant("This was already used, so every token that came of it is now revoked.")
	}
	return err
}

func (s *grantStore) putGrant(tx store.Tx, key string, row grant, next issue) error {
	var oldest []string
	row.AccessTokens, oldest = keepLast(append(row.AccessTokens, token.Hash(next.accessToken)), maxAccessTokens)
	row.AuthTime = next.AuthTime
	if err := s.grants.PutUntil(tx, key, row, row.expiry()); err != nil {
		return err
	}
	access := accessToken{Grant: key, Scopes: next.Scopes}
	if err := s.accessTokens.PutUntil(tx, token.Hash(next.accessToken), access, time.Now().Add(tokenLifetime)); err != nil {
		return err
	}
	if err := deleteEach(tx, oldest, s.accessTokens.Delete); err != nil {
		return err
	}
	longest := max(refreshLifetime, s.clients[row.Client].OfflineLifetime)
	return s.hold(tx, next.holder, key, time.Now().Add(longest))
}

// expiry is when a grant that is used now will vanish.
func (c consent) expiry() time.Time {
	if c.Offline != nil {
		return c.Offline.Until
	}
	return time.Now().Add(refreshLifetime)
}

// findAccess returns what an access token stands for, or store.ErrNotFound.
func (s *grantStore) findAccess(ctx context.Context, text string) (consent, error) {
	access, err := s.accessTokens.ReadWithin(ctx, s.store, token.Hash(text), tokenLifetime)
	if err != nil {
		return consent{}, err
	}
	row, err := s.grants.Read(ctx, s.store, access.Grant)
	row.Scopes = access.Scopes
	return row.consent, err
}
