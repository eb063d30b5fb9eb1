package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/rp"
)

type userKey struct{}

func (a *app) serve(w http.ResponseWriter, r *http.Request) {
	if a.proxy == nil {
		if a.routes == nil {
			a.home.ServeHTTP(w, r)
		} else {
			a.routes.ServeHTTP(w, r)
		}
		return
	}
	user, err := a.decide(r, r.URL)
	if err != nil {
		a.refuse(w, r, r.Method, r.URL.RequestURI(), user, err)
		return
	}
	// Uploads and streams take as long as they take, but a stranger must keep up.
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Time{})
	if user.Email == "" {
		w = impatient{w, control}
		// The server writes the end of the answer after we return.
		defer func() { _ = control.SetWriteDeadline(time.Now().Add(patience)) }()
	} else if r.ContentLength != 0 {
		_ = control.SetReadDeadline(time.Time{})
	}
	a.proxy.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, &user)))
}

func (a *app) newProxy(upstream string) (http.Handler, error) {
	if !strings.Contains(upstream, "://") {
		upstream = "http://" + upstream
	}
	target, err := url.Parse(upstream)
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" || target.User != nil || target.RawQuery != "" ||
		strings.Trim(target.Path, "/") != "" {
		return nil, errors.New("the upstream must look like http://127.0.0.1:3000, with no path")
	}
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host, r.Out.URL.RawQuery = target.Scheme, target.Host, r.In.URL.RawQuery
			a.rewrite(r)
		},
		ModifyResponse: dropOurCookies,
		ErrorHandler:   a.upstreamFailed,
		ErrorLog:       slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // It would name clients.
		BufferPool:     buffers{},
		Transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSClientConfig:     &tls.Config{RootCAs: a.roots, MinVersion: tls.VersionTLS12},
			TLSHandshakeTimeout: 10 * time.Second,
			MaxIdleConnsPerHost: 256,
			IdleConnTimeout:     time.Minute,
			DisableCompression:  true,
		},
	}, nil
}

// Apps and their frameworks believe these, and some route by the last two.
var proxyHeaders = []string{"Forwarded", "X-Real-Ip", "X-Original-Url", "X-Rewrite-Url"}

// rewrite runs after the headers that Connection names are gone, so a client can't remove ours.
func (a *app) rewrite(r *httputil.ProxyRequest) {
	header := r.Out.Header
	for name := range header {
		if plain := plainName(name); slices.Contains(identityHeaders, plain) || slices.Contains(proxyHeaders, plain) || strings.HasPrefix(plain, "X-Forwarded-") {
			delete(header, name)
		}
	}
	r.Out.Trailer = nil
	if !strings.EqualFold(header.Get("Upgrade"), "websocket") {
		// After any other upgrade, requests could reach the app unchecked.
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	if header["Cookie"] = []string{theirCookies(header)}; header["Cookie"][0] == "" {
		delete(header, "Cookie")
	}

	for i, value := range a.identity(*r.In.Context().Value(userKey{}).(*rp.User)) {
		if value != "" {
			header[identityHeaders[i]] = []string{value}
		}
	}
	scheme, host, _ := strings.Cut(string(a.origin), "://")
	r.Out.Host = host
	header["X-Forwarded-Host"], header["X-Forwarded-Proto"] = []string{host}, []string{scheme}
	header["X-Forwarded-For"] = []string{a.proxies.ClientIP(r.In).String()}
}

// dropOurCookies keeps an app from planting a session.
func dropOurCookies(response *http.Response) error {
	if cookies, ok := response.Header["Set-Cookie"]; ok {
		response.Header["Set-Cookie"] = slices.DeleteFunc(cookies, web.IsOurCookie)
	}
	return nil
}

func (a *app) upstreamFailed(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() == nil {
		cause := fmt.Sprintf("%T", err) // Other errors can quote the request, or name its sender.
		if failed, ok := errors.AsType[*net.OpError](err); ok {
			cause = failed.Op + ": " + failed.Err.Error()
		} else if failed, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
			cause = failed.Error() + "; see --ca-file"
		}
		a.log.Warn("the app didn't answer", "app", a.origin, "error", cause)
	}
	web.Fail(w, r, a.log, web.Refuse(http.StatusBadGateway, "app_down", "%s isn't answering. Please try again in a moment.", a.origin.Host()))
}

// buffers spare each request an allocation of 32 KiB.
type buffers struct{}

type buffer = [32 << 10]byte

var bufferPool = sync.Pool{New: func() any { return new(buffer) }}

func (buffers) Get() []byte     { return bufferPool.Get().(*buffer)[:] }
func (buffers) Put(used []byte) { bufferPool.Put((*buffer)(used)) }

const patience = time.Minute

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
