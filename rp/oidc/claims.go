package oidc

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	spec "github.com/zitadel/oidc/v3/pkg/oidc"
	"golang.org/x/text/unicode/norm"

	"github.com/fwdnet/spresso/rp"
)

const scopeGroups = "groups"

var (
	knownScopes = []string{spec.ScopeOpenID, spec.ScopeEmail, spec.ScopeProfile, scopeGroups, spec.ScopeOfflineAccess}
	knownClaims = []string{
		"iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "sid",
		"email", "email_verified", "name", "nickname", "preferred_username", "groups",
	}
)

// parseScopes leaves out those that mean nothing here, as OpenID Connect asks.
func parseScopes(text string) []string {
	asked := strings.Fields(text)
	return slices.DeleteFunc(slices.Clone(knownScopes), func(scope string) bool { return !slices.Contains(asked, scope) })
}

// claims are what a client learns of a user, in the ID token and at userinfo alike.
func (b *Bridge) claims(ctx context.Context, given consent, user rp.User) (map[string]any, error) {
	c := b.clients[given.Client]
	sub, err := b.subject(ctx, c, user)
	if err != nil {
		return nil, err
	}
	claims := map[string]any{"sub": sub}
	if slices.Contains(given.Scopes, spec.ScopeEmail) {
		claims["email"] = user.Email
		claims["email_verified"] = true
	}
	if slices.Contains(given.Scopes, spec.ScopeProfile) {
		// Apps make account names of these. With only the part before the @,
		// admin@ at any domain would be their admin. Some cut it off themselves: see docs/oidc.md.
		claims["name"] = displayName(user)
		claims["nickname"] = user.Email
		claims["preferred_username"] = user.Email
	}
	if slices.Contains(given.Scopes, scopeGroups) {
		claims["groups"] = c.policy.GroupsOf(applicant(user))
	}
	return claims, nil
}

// displayName lets no name pose as the address that stands in for another user's.
func displayName(user rp.User) string {
	if strings.TrimSpace(user.Name) == "" || strings.Contains(norm.NFKC.String(user.Name), "@") {
		return user.Email
	}
	return user.Name
}

func (b *Bridge) idToken(ctx context.Context, given consent, user rp.User, nonce string) (string, error) {
	now := time.Now()
	claims, err := b.claims(ctx, given, user)
	if err != nil {
		return "", err
	}
	claims["iss"] = b.issuer
	claims["aud"] = given.Client
	claims["sid"] = b.sid(given.Client, user.SessionID)
	claims["iat"] = now.Unix()
	claims["exp"] = now.Add(tokenLifetime).Unix()
	claims["auth_time"] = given.AuthTime
	if nonce != "" {
		claims["nonce"] = nonce
	}
	return b.keys.sign(ctx, now, claims)
}

// A hint is an ID token that has come back to name a user. It may have expired.
type hint struct {
	Client    string `json:"aud"`
	Subject   string `json:"sub"`
	SessionID string `json:"sid"`
}

// openHint needs no check of iss, because the keys sign nothing but this issuer's ID tokens.
func (b *Bridge) openHint(ctx context.Context, token string) (h hint, err error) {
	payload, err := b.keys.verify(ctx, token)
	if err != nil {
		return hint{}, err
	}
	err = json.Unmarshal(payload, &h)
	return h, err
}
