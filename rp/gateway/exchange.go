package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/budget"
	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store"
)

const (
	// patience is how long a stranger may take over each part of a request or answer.
	patience = time.Minute
	// recheckEvery is how often an open request looks at its session. Only the store knows what a replica has ended.
	recheckEvery = 5 * time.Second
	// blindRechecks is how many of those may fail in a row, so that a database's failover cuts no upload.
	blindRechecks = 6
)

// An exchange is one request on its way through the proxy.
type exchange struct {
	user      rp.User // nobody, for a stranger
	preflight bool    // as the client sent it, since the proxy removes headers
	control   *http.ResponseController
	fault     atomic.Pointer[web.Problem] // why it failed, if the app isn't to blame

	mutex sync.Mutex
	over  bool
}

type exchangeKey struct{}

func exchangeOf(r *http.Request) *exchange { return r.Context().Value(exchangeKey{}).(*exchange) }

// setDeadline is for other goroutines than the handler's, which may outlast it.
func (e *exchange) setDeadline(set func(time.Time) error, deadline time.Time) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if !e.over {
		_ = set(deadline)
	}
}

func (e *exchange) finish() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.over = true
}

// pass sends a request on to the app. Uploads and streams take as long as they
// take, but a stranger must keep up, and a user must stay signed in.
func (a *app) pass(w http.ResponseWriter, r *http.Request, user rp.User) {
	e := &exchange{user: user, preflight: a.passesAsPreflight(r, r.Method, r.URL), control: http.NewResponseController(w)}
	defer e.finish()
	budget.Forward(r, user.Email != "")
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), exchangeKey{}, e))
	defer cancel()
	r = r.WithContext(ctx)
	_ = e.control.SetWriteDeadline(time.Time{})
	hasBody := r.ContentLength != 0

	var eachRead time.Duration
	if user.Email == "" {
		w = impatient{w, e.control}
		eachRead = a.patience
		// The server writes the end of the answer after we return.
		defer func() { _ = e.control.SetWriteDeadline(time.Now().Add(patience)) }()
	} else {
		if hasBody {
			_ = e.control.SetReadDeadline(time.Time{})
		}
		defer time.AfterFunc(a.recheckEvery, func() {
			if a.awaitLostAccess(ctx, user.SessionID) {
				e.cut(cancel, hasBody)
			}
		}).Stop()
	}
	if hasBody {
		r.Body = &upload{ReadCloser: r.Body, exchange: e, patience: eachRead, http2: r.ProtoMajor > 1}
	}
	a.proxy.ServeHTTP(w, r)
}

// awaitLostAccess returns true once a session no longer lets its user in, or false when ctx ends.
func (a *app) awaitLostAccess(ctx context.Context, sessionID string) bool {
	failures := 0
	for {
		current := a.latest.Load().apps[a.origin.Host()]
		if current == nil {
			return true
		}
		user, err := current.login.Session(ctx, sessionID)
		switch {
		case ctx.Err() != nil:
			return false
		case err == nil && current.admits(user):
			failures = 0
		case err == nil, errors.Is(err, store.ErrNotFound), failures == blindRechecks:
			return true
		default:
			failures++
		}
		if !clock.Sleep(ctx, a.recheckEvery) {
			return false
		}
	}
}

// cut ends both sides, even if the client has stopped reading or sending.
func (e *exchange) cut(cancel func(), hasBody bool) {
	e.fault.Store(web.ErrSignedOut)
	e.setDeadline(e.control.SetWriteDeadline, time.Now().Add(time.Second))
	if hasBody {
		e.setDeadline(e.control.SetReadDeadline, time.Now())
	}
	cancel()
}

var errBrokenUpload = web.Refuse(http.StatusRequestTimeout, "broken_upload", "The upload stopped before it was complete. Please try again.")

// An upload is a request's body. It notes a failure as the client's.
type upload struct {
	io.ReadCloser
	*exchange
	patience time.Duration // for each part, or 0 for no limit
	http2    bool
}

func (u *upload) Read(data []byte) (n int, err error) {
	if u.patience > 0 {
		u.setDeadline(u.control.SetReadDeadline, time.Now().Add(u.patience))
		if u.http2 { // There a deadline would also strike while we wait for the app.
			defer u.setDeadline(u.control.SetReadDeadline, time.Time{})
		}
	}
	n, err = u.ReadCloser.Read(data)
	if err != nil {
		u.patience = 0 // From here on, a deadline would cut the answer short.
		if !errors.Is(err, io.EOF) {
			u.fault.CompareAndSwap(nil, errBrokenUpload)
		}
	}
	return n, err
}

// impatient gives a client only so long to take each part of an answer.
type impatient struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w impatient) within(write func()) {
	_ = w.control.SetWriteDeadline(time.Now().Add(patience))
	write()
	_ = w.control.SetWriteDeadline(time.Time{})
}

func (w impatient) Write(data []byte) (n int, err error) {
	w.within(func() { n, err = w.ResponseWriter.Write(data) })
	return n, err
}

func (w impatient) FlushError() (err error) {
	w.within(func() { err = w.control.Flush() })
	return err
}

func (w impatient) Unwrap() http.ResponseWriter { return w.ResponseWriter }
