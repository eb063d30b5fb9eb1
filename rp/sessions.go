package rp

import (
	"context"
	"net/http"
	"time"

	"github.com/fwdnet/spresso/rp/internal/sessions"
	"github.com/fwdnet/spresso/store"
)

func userOf(u sessions.User) User {
	return User{Email: u.Email, Name: u.Name, Groups: u.Groups, Method: Method(u.Method), SignedInAt: u.SignedInAt, SessionID: u.SessionID}
}

// User returns who made a request, or store.ErrNotFound if nobody is signed in.
func (l *Login) User(r *http.Request) (User, error) {
	user, err := l.sessions.Get(r)
	return l.gate.present(user), err
}

// Session returns the user of a session, or store.ErrNotFound once it has ended or expired,
// and while Config.Deny covers her.
func (l *Login) Session(ctx context.Context, id string) (User, error) {
	user, err := l.sessions.ByID(ctx, id)
	return l.gate.present(user), err
}

// EndSession signs a user out, in that session only. It ends a retained session too.
func (l *Login) EndSession(ctx context.Context, id string) error {
	return l.sessions.EndByID(ctx, id)
}

// RetainSession lets RetainedSession find a session until the given time, even after
// it has expired. Call it before issuing something that is to outlive the session, such
// as an offline token, and again before extending that. It never shortens the time, and
// keeps no browser signed in. It returns store.ErrNotFound if RetainedSession would.
func (l *Login) RetainSession(ctx context.Context, id string, until time.Time) error {
	return l.sessions.Retain(ctx, id, until)
}

// RetainedSession is like Session, but also finds a session that has expired while
// RetainSession holds it. The user is as of the session's last login.
//
// It returns store.ErrNotFound once the session has been ended: at any time by EndSession or
// EndSessions, and before its expiry also by signing out, or by a login as someone else in its browser.
func (l *Login) RetainedSession(ctx context.Context, id string) (User, error) {
	user, err := l.sessions.Retained(ctx, id)
	return l.gate.present(user), err
}

// LimitByIP counts one thing that the sender of r makes the site keep for lifetime, such as
// an app's cookie. It fails once the sender's IPv4 address or IPv6 /48 has more
// things of that kind, such as "app-cookie", than Config.SessionsPerIP allows.
//
// A count by address or domain would show a provider that its user was here, since
// it can sign in as her and fill that count. This one is too coarse to show one login.
func (l *Login) LimitByIP(r *http.Request, kind string, lifetime time.Duration) error {
	return l.sessions.LimitByIP(r, kind, lifetime)
}

// A ListedSession is a session as ListSessions reports it. No Config applies to it:
// Groups has all that the provider claimed, and SiteGroups is empty.
type ListedSession struct {
	User
	// Site is the host of the Login that it belongs to.
	Site string `json:"site"`
	// Expired marks one that only RetainSession holds, as for an app's offline token.
	Expired bool `json:"expired"`
}

// ListSessions returns the sessions of every site in db, ordered by address and time. who is
// an address, "@domain" without its subdomains, or "" for all. For a great many, use WalkSessions.
func ListSessions(ctx context.Context, db store.Store, who string) ([]ListedSession, error) {
	all, err := sessions.List(ctx, db, who)
	return listed(all), err
}

// WalkSessions gives use what ListSessions would return, in parts of about 10,000 that are each in order.
// It stops at use's first error.
func WalkSessions(ctx context.Context, db store.Store, who string, use func([]ListedSession) error) error {
	return sessions.Walk(ctx, db, who, func(part []sessions.Listed) error { return use(listed(part)) })
}

func listed(all []sessions.Listed) (found []ListedSession) {
	for _, one := range all {
		found = append(found, ListedSession{User: userOf(one.User), Site: one.Site, Expired: one.Expired})
	}
	return found
}

// EndSessions ends what ListSessions finds for an address or "@domain", and returns
// how many sessions that was. It keeps nobody from signing in again.
func EndSessions(ctx context.Context, db store.Store, who string) (ended int, err error) {
	return sessions.EndAll(ctx, db, who)
}
