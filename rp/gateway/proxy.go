package gateway

import (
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
)

func (a *app) serve(w http.ResponseWriter, r *http.Request) {
	if a.proxy == nil {
		if a.routes == nil {
			a.home.ServeHTTP(w, r)
		} else {
			a.routes.ServeHTTP(w, r)
		}
		return
	}
	user, err := a.decide(r, r.Method, r.URL)
	switch {
	case err == nil:
		a.pass(w, r, user)
	case asksForWorker(r) && (errors.Is(err, web.ErrSignedOut) || errors.Is(err, errDenied)):
		a.sendIdleWorker(w)
	default:
		target := url.URL{Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery, ForceQuery: r.URL.ForceQuery}
		keepPathAsSent(&target)
		a.refuse(w, r, r.Method, target.RequestURI(), user, err)
	}
}

func (a *app) newProxy(upstream string) (http.Handler, error) {
	if !strings.Contains(upstream, "://") {
		upstream = "http://" + upstream
	}
	target, err := url.Parse(upstream)
	if err != nil || !isHTTPOrigin(target) {
		return nil, errors.New("the upstream must look like http://127.0.0.1:3000, with no path")
	}
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme = target.Scheme
			r.Out.URL.Host = target.Host
			r.Out.URL.RawQuery = r.In.URL.RawQuery
			keepPathAsSent(r.Out.URL)
			a.rewrite(r)
		},
		ModifyResponse: trimAnswer,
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

func isHTTPOrigin(u *url.URL) bool {
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	onlyHost := u.User == nil && u.RawQuery == "" && strings.Trim(u.Path, "/") == ""
	return isHTTP && u.Hostname() != "" && onlyHost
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
	cookies := theirCookies(header)
	delete(header, "Cookie")
	if cookies != "" {
		header["Cookie"] = []string{cookies}
	}

	for i, value := range a.identity(exchangeOf(r.In).user) {
		if value != "" {
			header[identityHeaders[i]] = []string{value}
		}
	}
	scheme, host, _ := strings.Cut(string(a.origin), "://")
	r.Out.Host = host
	header["X-Forwarded-Host"] = []string{host}
	header["X-Forwarded-Proto"] = []string{scheme}
	header["X-Forwarded-For"] = []string{a.proxies.ClientIP(r.In).String()}
}

func trimAnswer(response *http.Response) error {
	e := exchangeOf(response.Request)
	if e.user.Email != "" { // On a public path too, the app may have made the answer for her.
		limitCaching(response.Header, response.Request)
	}
	// An app that ignores the method would give a stranger the page.
	if e.preflight {
		response.Body.Close()
		response.Body = http.NoBody
		response.ContentLength = 0
		response.Trailer = nil
		delete(response.Header, "Content-Length")
	}
	// An app must not plant a session.
	if cookies, ok := response.Header["Set-Cookie"]; ok {
		response.Header["Set-Cookie"] = slices.DeleteFunc(cookies, web.IsOurCookie)
	}
	return nil
}

func (a *app) upstreamFailed(w http.ResponseWriter, r *http.Request, err error) {
	if fault := exchangeOf(r).fault.Load(); fault != nil {
		w.Header().Set("Connection", "close")
		web.Fail(w, r, a.log, a.languages, fault)
		return
	}
	if r.Context().Err() == nil {
		a.log.Warn("the app didn't answer", "app", a.origin, "error", causeForLog(err))
	}
	web.Fail(w, r, a.log, a.languages, web.Refuse(http.StatusBadGateway, "app_down", "{host} isn't answering. Please try again in a moment.", a.origin.Host()))
}

// causeForLog gives only the type of an unknown error, which could quote the request or name its sender.
func causeForLog(err error) string {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return failed.Op + ": " + failed.Err.Error()
	}
	if failed, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return failed.Error() + "; see --ca-file"
	}
	return fmt.Sprintf("%T", err)
}

// buffers spare each request an allocation of 32 KiB.
type buffers struct{}

type buffer = [32 << 10]byte

var bufferPool = sync.Pool{New: func() any { return new(buffer) }}

func (buffers) Get() []byte     { return bufferPool.Get().(*buffer)[:] }
func (buffers) Put(used []byte) { bufferPool.Put((*buffer)(used)) }
