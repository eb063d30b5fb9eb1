package monitor

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"time"

	"github.com/fwdnet/spresso/internal/server/notify"
)

// WatchCertificates tells of a certificate that is missing, or whose renewal is overdue.
func WatchCertificates(config *tls.Config, hosts []string) notify.Watcher {
	return func(context.Context) (all []notify.Condition, _ error) {
		for _, host := range hosts {
			all = append(all, certificateCondition(host, certificateOf(config, host)))
		}
		return all, nil
	}
}

func certificateCondition(host string, leaf *x509.Certificate) notify.Condition {
	const remedy = " If it is automatic, check the name's DNS records and ports 80 and 443; the server's log says what failed. Otherwise renew its files."
	key := "certificate/" + host
	trouble := func(stage string, after time.Duration, text string) notify.Condition {
		return notify.Condition{Key: key, Holds: true, Stage: stage, After: after, Text: text + remedy}
	}
	end := leaf.NotAfter.UTC().Format("2 January, 15:04 UTC")
	switch {
	case leaf.NotAfter.IsZero():
		return trouble("missing", 15*time.Minute, host+" has no TLS certificate.")
	case time.Now().After(leaf.NotAfter):
		return trouble("expired", time.Minute, "The TLS certificate of "+host+" expired on "+end+".")
	case time.Now().After(OverdueAt(leaf)):
		return trouble("ending", 30*time.Second, "The TLS certificate of "+host+" expires on "+end+".")
	}
	return notify.Condition{Key: key, Text: host + " has a new TLS certificate. There is nothing to do."}
}

// OverdueAt is when a certificate should have been renewed, which starts with a third of its life left.
func OverdueAt(leaf *x509.Certificate) time.Time {
	lifetime := leaf.NotAfter.Sub(leaf.NotBefore)
	return leaf.NotAfter.Add(-min(14*24*time.Hour, lifetime/4))
}

// certificateOf asks as a handshake would. The answer is empty if the host has none.
func certificateOf(config *tls.Config, host string) *x509.Certificate {
	conn, _ := net.Pipe() // certmagic reads the addresses of the connection.
	defer conn.Close()
	certificate, err := config.GetCertificate(&tls.ClientHelloInfo{ServerName: host, Conn: conn})
	if err != nil || certificate.Leaf == nil {
		return &x509.Certificate{}
	}
	return certificate.Leaf
}
