package doctor

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/server/monitor"
	"github.com/fwdnet/spresso/internal/web"
)

const renew = "Renew the certificate. With --tls auto, the server's log says why it hasn't (docs/tls.md)."

// unreachable reports a failed request. A bad certificate is the host's own fault.
func (e *exam) unreachable(check string, err error) {
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, wrongName := errors.AsType[x509.HostnameError](err)
	invalid, _ := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case strings.HasSuffix(err.Error(), "remote error: tls: internal error"): // crypto/tls gives an alert only as text.
		e.report.note(Unchecked, check, "Read the server's log, which says whether it is still waiting for a certificate, and why (docs/tls.md).",
			"the server answers, but probably has no certificate for this name yet: %v", err)
	case wrongName:
		e.report.note(Problem, "tls", "Get a certificate for this name, or point the name at the right server.", "%v", err)
	case invalid.Reason == x509.Expired:
		e.report.note(Problem, "tls", renew, "%v", err)
	case badCertificate:
		e.report.note(Problem, "tls", "Serve the whole chain, from an authority that browsers trust. For a private authority, give --ca-file.", "%v", err)
	case errors.Is(err, fetch.ErrPrivate):
		e.report.note(Unchecked, check, "Give --allow-private. A site needs the same setting to reach this host.", "%v", err)
	default:
		e.report.note(Unchecked, check, "Check the name and port, that the server runs, and any firewall or proxy in front of it.", "%v", err)
	}
}

func (e *exam) checkCertificate(p page) {
	if p.tls == nil {
		return
	}
	leaf := p.tls.PeerCertificates[0]
	until := leaf.NotAfter.UTC().Format(time.DateOnly)
	if e.Now.After(monitor.OverdueAt(leaf)) {
		e.report.note(Warning, "tls", renew, "the certificate of %s expires soon, on %s", p.origin.Host(), until)
	} else {
		e.report.ok("tls", "the certificate of %s is trusted, and valid until %s", p.origin.Host(), until)
	}
}

var positiveMaxAge = regexp.MustCompile(`(?i)(^|;)\s*max-age\s*=\s*"?0*[1-9]`)

func (e *exam) checkHSTS(p page) {
	if p.tls == nil {
		return
	}
	if positiveMaxAge.MatchString(p.header.Get("Strict-Transport-Security")) {
		e.report.ok("hsts", "%s keeps browsers on HTTPS", p.origin.Host())
	} else {
		e.report.note(Warning, "hsts", "Send Strict-Transport-Security: "+web.HSTS+".", "%s doesn't keep browsers on HTTPS", p.origin.Host())
	}
}
