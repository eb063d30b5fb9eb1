package oidc

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"

	spec "github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

var (
	grantTypes    = []spec.GrantType{spec.GrantTypeCode, spec.GrantTypeRefreshToken}
	validVerifier = regexp.MustCompile(`^[\w.~-]{43,128}$`)
)

// withCredentials serves a route where a client proves who it is.
// It keeps from package op what it would repeat in the log, or misread.
func (b *Bridge) withCredentials(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if kind := r.Form.Get("grant_type"); kind != "" && !slices.Contains(grantTypes, spec.GrantType(kind)) {
			b.refuseClient(w, http.StatusBadRequest, spec.ErrUnsupportedGrantType().WithDescription("The grant_type must be authorization_code or refresh_token."))
			return
		}
		r = r.Clone(r.Context())
		r.Form.Del("client_assertion")
		// A secret in Basic is meant to be form-encoded, and many clients don't do that.
		if id, secret, ok := r.BasicAuth(); ok {
			c := b.clients[id]
			rightAsSent := c != nil && c.hasSecret(secret)
			if rightAsSent || !decodes(id) || !decodes(secret) {
				r.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
			}
		}
		if !b.dropRepeatedSecret(r) {
			b.refuseClient(w, http.StatusBadRequest, spec.ErrInvalidRequest().WithDescription("%s", errTwoCredentials.description))
			return
		}
		next.ServeHTTP(challenger{w, `Basic realm="` + string(b.issuer) + `"`}, r)
	}
}

var errTwoCredentials = invalid("The client ID or secret in the form differs from that in the Authorization header.")

// dropRepeatedSecret is for the many clients that send their credentials both ways,
// which RFC 6749 forbids and package op refuses. It reports false if the two differ.
func (b *Bridge) dropRepeatedSecret(r *http.Request) bool {
	id, secret, isInHeader := r.BasicAuth()
	isInForm := r.Form.Get("client_id") != "" && r.Form.Get("client_secret") != ""
	if !isInHeader || !isInForm {
		return true
	}
	id, _ = url.QueryUnescape(id) // withCredentials has seen to it that both decode.
	secret, _ = url.QueryUnescape(secret)
	if id == r.Form.Get("client_id") && secret == r.Form.Get("client_secret") {
		r.Form.Del("client_secret")
		return true
	}
	if b.clients[id] != nil {
		b.logRefusal(id, errTwoCredentials)
	}
	return false
}

func decodes(text string) bool {
	_, err := url.QueryUnescape(text)
	return err == nil
}

// A caller is a client that has proved who it is. The rest of op.Client is for
// routes that package op doesn't serve here.
type caller struct {
	op.Client
	id string
}

func (c caller) GetID() string              { return c.id }
func (caller) GrantTypes() []spec.GrantType { return grantTypes }

func (p provider) VerifyClient(_ context.Context, r *op.Request[op.ClientCredentials]) (op.Client, error) {
	switch c := p.bridge.clients[r.Data.ClientID]; {
	case c == nil: // The log doesn't get this ID, which may be a secret in the wrong field.
	case c.hasSecret(r.Data.ClientSecret):
		return caller{id: c.ID}, nil
	case c.public():
		p.bridge.logRefusal(c.ID, refusal{"invalid_client", "It sent a secret, and has no secret in the config."})
	default:
		p.bridge.logRefusal(c.ID, refusal{"invalid_client", "Its secret is wrong or missing."})
	}
	return nil, op.NewStatusError(spec.ErrInvalidClient().WithDescription("The client is unknown, or its secret is wrong."), http.StatusUnauthorized)
}

func (p provider) CodeExchange(ctx context.Context, r *op.ClientRequest[spec.AccessTokenRequest]) (*op.Response, error) {
	response, err := p.bridge.exchange(ctx, r.Client.GetID(), r.Data)
	return p.answerWithTokens(r.Client, response, err)
}

func (p provider) RefreshToken(ctx context.Context, r *op.ClientRequest[spec.RefreshTokenRequest]) (*op.Response, error) {
	response, err := p.bridge.refresh(ctx, r.Client.GetID(), r.Data)
	return p.answerWithTokens(r.Client, response, err)
}

func (p provider) answerWithTokens(c op.Client, response *spec.AccessTokenResponse, err error) (*op.Response, error) {
	if errors.Is(err, store.ErrNotFound) {
		err = invalidGrant("The code or refresh token is unknown, expired or revoked.")
	}
	p.bridge.logRefusal(c.GetID(), err)
	return p.answer(response, err)
}

// exchange checks the request before it spends anything, so that someone who has
// only seen a code can neither use it up nor revoke its tokens.
func (b *Bridge) exchange(ctx context.Context, clientID string, request *spec.AccessTokenRequest) (*spec.AccessTokenResponse, error) {
	row, err := b.issued.codes.Read(ctx, b.store, token.Hash(request.Code))
	switch {
	case err != nil:
		return nil, err
	case row.Client != clientID:
		return nil, store.ErrNotFound
	case row.RedirectURI != request.RedirectURI:
		return nil, invalidGrant("The redirect_uri differs from that of the authorization request.")
	case !provesChallenge(request.CodeVerifier, row.Challenge):
		return nil, invalidGrant("The code_verifier doesn't match the code_challenge of the authorization request.")
	}
	if row.Offline != nil {
		if err := b.login.RetainSession(ctx, row.Session, row.Offline.Until); err != nil {
			return nil, err
		}
	}
	response, next, err := b.tokenResponse(ctx, row.consent, row.Nonce)
	if err != nil {
		return nil, err
	}
	response.RefreshToken, err = b.issued.spendCode(ctx, request.Code, next)
	return response, err
}

// provesChallenge refuses a verifier without a challenge: then someone took the
// challenge out of the request on its way (RFC 9700, section 4.8).
func provesChallenge(verifier, challenge string) bool {
	if challenge == "" {
		return verifier == ""
	}
	return validVerifier.MatchString(verifier) && spec.NewSHACodeChallenge(verifier) == challenge
}

func (b *Bridge) refresh(ctx context.Context, clientID string, request *spec.RefreshTokenRequest) (*spec.AccessTokenResponse, error) {
	row, err := b.issued.grants.Read(ctx, b.store, grantKey(request.RefreshToken))
	if err != nil {
		return nil, err
	}
	if row.Client != clientID {
		return nil, store.ErrNotFound
	}
	if asked := request.Scopes.String(); asked != "" {
		scopes := parseScopes(spec.ScopeOpenID + " " + asked)
		if row.Offline == nil { // Apps repeat what they first asked for, granted or not.
			scopes = withoutOffline(scopes)
		}
		if !subset(scopes, row.Scopes) {
			return nil, spec.ErrInvalidScope().WithDescription("A refresh can't add to the scope.")
		}
		row.Scopes = scopes
	}
	response, next, err := b.tokenResponse(ctx, row.consent, "")
	if err != nil {
		return nil, err
	}
	response.RefreshToken, err = b.issued.spendRefreshToken(ctx, request.RefreshToken, next)
	return response, err
}

// tokenResponse comes before the trade, so that a failure here costs the client nothing.
func (b *Bridge) tokenResponse(ctx context.Context, given consent, nonce string) (*spec.AccessTokenResponse, issue, error) {
	user, err := b.userOf(ctx, given)
	if err != nil {
		return nil, issue{}, err
	}
	given.AuthTime = cmp.Or(given.AuthTime, user.SignedInAt.Unix())
	next := issue{given, holder(given.Client, b.sid(given.Client, user.SessionID), given.Offline != nil), newSecret()}
	idToken, err := b.idToken(ctx, given, user, nonce)
	return &spec.AccessTokenResponse{
		TokenType: spec.BearerToken, AccessToken: next.accessToken, IDToken: idToken,
		ExpiresIn: uint64(tokenLifetime.Seconds()), Scope: given.Scopes,
	}, next, err
}

// userOf returns the user of a consent, if their session still counts for it and today's rules let them in.
func (b *Bridge) userOf(ctx context.Context, given consent) (rp.User, error) {
	find := b.login.Session
	if given.Offline != nil {
		find = b.login.RetainedSession
	}
	user, err := find(ctx, given.Session)
	if errors.Is(err, store.ErrNotFound) {
		return rp.User{}, invalidGrant("The user's session has ended.")
	}
	if err != nil {
		return rp.User{}, err
	}
	c := b.clients[given.Client]
	if c == nil {
		return rp.User{}, invalidGrant("No rule lets this user in any more.")
	}
	if verdict := c.policy.Decide(applicant(user)); !verdict.Admits() {
		b.login.LogAccess(ctx, user, c.ID, string(verdict.Refusal))
		return rp.User{}, invalidGrant("No rule lets this user in any more.")
	}
	if given.Offline != nil && !clock.Within(given.Offline.From, c.OfflineLifetime) { // The config may have cut it short.
		return rp.User{}, invalidGrant("The time for offline access is over.")
	}
	return user, nil
}
