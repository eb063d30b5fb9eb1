package upstream

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/fwdnet/spresso/idp"
	"github.com/fwdnet/spresso/internal/web/lang"
)

// Checking the issuer's answer, and reading the user from it.

func (i *issuer) Verify(ctx context.Context, attempt idp.Attempt, query url.Values) (idp.Identity, error) {
	failure := query.Get("error")
	mustNameIssuer := query.Has("iss") || i.namesItself()
	switch {
	case mustNameIssuer && query.Get("iss") != i.Issuer:
		return idp.Identity{}, idp.Refusal{Reason: lang.Mark("the answer is from another issuer")}
	case failure == "access_denied":
		return idp.Identity{}, idp.Refusal{Reason: lang.Mark("the sign-in was cancelled or denied")}
	case failure != "":
		return idp.Identity{}, fmt.Errorf("it answered with the error %.60q", failure)
	}
	subject, said, err := i.redeem(oidc.ClientContext(ctx, i.client), attempt, query.Get("code"))
	if err != nil {
		return idp.Identity{}, err
	}
	if err := i.rules.check(said, attempt.Email); err != nil {
		return idp.Identity{}, err
	}
	if attempt.Fresh { // Last, so that only an address's owner learns whether its account has a factor.
		if err := i.checkFresh(said); err != nil {
			return idp.Identity{}, err
		}
	}
	groups, leftOut := i.groups(said)
	return idp.Identity{Issuer: i.Issuer, Subject: subject, Name: said.text("name"), Groups: groups, GroupsLeftOut: leftOut}, nil
}

// namesItself reports whether the issuer promises an iss in every answer (RFC 9207).
func (i *issuer) namesItself() bool {
	var metadata claims
	provider := i.discovered.Load()
	return provider != nil && provider.Claims(&metadata) == nil && metadata.isTrue("authorization_response_iss_parameter_supported")
}

// redeem exchanges a code for what the issuer says of its user. No token is kept.
func (i *issuer) redeem(ctx context.Context, attempt idp.Attempt, code string) (subject string, said claims, err error) {
	provider, flow, err := i.flow(ctx, attempt)
	if err != nil {
		return "", nil, err
	}
	tokens, err := flow.Exchange(ctx, code, oauth2.VerifierOption(attempt.Verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // Its description may hold the code or an address.
		return "", nil, fmt.Errorf("its token endpoint answered %d with the error %.60q", refused.Response.StatusCode, refused.ErrorCode)
	}
	if err != nil {
		return "", nil, err
	}
	raw, _ := tokens.Extra("id_token").(string)
	token, err := provider.Verifier(&oidc.Config{ClientID: i.ClientID}).Verify(ctx, raw)
	if err != nil {
		return "", nil, err
	}
	if err := token.Claims(&said); err != nil {
		return "", nil, err
	}
	isOurs := said.text("azp") == i.ClientID
	if said["azp"] == nil { // Only azp can say which of several audiences asked.
		isOurs = len(token.Audience) == 1
	}
	if token.Nonce != attempt.Nonce || !isOurs {
		return "", nil, idp.Refusal{Reason: lang.Mark("the answer is for another sign-in")}
	}
	if err := i.askUserInfo(ctx, provider, tokens, said); err != nil {
		return "", nil, err
	}
	return token.Subject, said, nil
}

// askUserInfo adds what an ID token lacks. An issuer may keep all but
// the subject at that endpoint (OpenID Connect Core, section 5.4).
func (i *issuer) askUserInfo(ctx context.Context, provider *oidc.Provider, tokens *oauth2.Token, said claims) error {
	if !i.rules.userInfo || provider.UserInfoEndpoint() == "" {
		return nil
	}
	isNeeded := i.rules.lacksClaims(said)
	lacksGroups := i.GroupsClaim != "" && said.at(i.GroupsClaim) == nil
	if !isNeeded && !lacksGroups {
		return nil
	}
	info, err := userInfo(ctx, provider, tokens, said.text("sub"))
	switch {
	case err == nil:
		said.addUserInfo(info)
	case isNeeded:
		return fmt.Errorf("can't use its UserInfo: %w", err)
	default: // Many issuers leave the claim out for a user with no groups.
		i.Log.Warn("can't look for a user's groups at an upstream's UserInfo", "issuer", i.Issuer, "error", err)
	}
	return nil
}

// userInfo returns the claims at the issuer's UserInfo endpoint, which must be about subject.
func userInfo(ctx context.Context, provider *oidc.Provider, tokens *oauth2.Token, subject string) (claims, error) {
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil {
		return nil, err
	}
	var said claims
	if err := info.Claims(&said); err != nil {
		return nil, err
	}
	if info.Subject != subject || said == nil {
		return nil, errors.New("it is about another subject")
	}
	return said, nil
}

// checkFresh wants proof of a recent sign-in, since an issuer may ignore max_age.
func (i *issuer) checkFresh(said claims) error {
	seconds, isNumber := said["auth_time"].(float64)
	now := time.Now()
	if !isNumber || seconds > float64(now.Add(maxClockLead).Unix()) {
		i.Log.Warn("an upstream's ID token has no usable auth_time, so a user can't set up their first passkey or app; turn that claim on there", "issuer", i.Issuer)
		return idp.Refusal{Reason: lang.Mark("your sign-in service doesn't say when you last signed in; you can still sign in to sites, but to add a passkey, ask your organisation for a reset link")}
	}
	if seconds < float64(now.Add(-maxAgeOnReturn).Unix()) {
		return idp.Refusal{Reason: lang.Mark("your sign-in there is not recent; sign out there, and try again")}
	}
	return nil
}

// groups takes a missing claim for none, as many issuers mean it, unless the token says that they were left out.
func (i *issuer) groups(said claims) (groups []string, leftOut bool) {
	if i.GroupsClaim == "" {
		return nil, false
	}
	groups, found := said.names(i.GroupsClaim)
	elsewhere, _ := said["_claim_names"].(map[string]any)
	tooMany := !found && said.isTrue("hasgroups")
	if tooMany || elsewhere[i.GroupsClaim] != nil {
		i.Log.Warn("a user has more groups than the issuer puts in a token, and so gets none of them", "issuer", i.Issuer)
		return nil, true
	}
	if !found {
		i.Log.Warn("groups-claim finds no list of names, so a user gets no groups from the upstream; if they have some there, check that setting and the scopes",
			"issuer", i.Issuer, "groups-claim", i.GroupsClaim, "claims", slices.Sorted(maps.Keys(said)))
		return nil, false
	}
	return groups, false
}
