// Package smtp sends a site's sign-in mail through a mail server.
//
//	mailer, err := smtp.New(smtp.Config{Host: "mail.example", User: "shop", Password: password, From: "login@shop.example"})
//
// Give the result to rp.Config.
package smtp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	netmail "net/mail"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail"

	"github.com/fwdnet/spresso/rp"
)

// Config describes a mail server. It needs Host and From.
type Config struct {
	// Host is a name with an optional port. The default is 587, or 465 for
	// implicit TLS, or 25 without TLS.
	Host string
	// TLS is "starttls", "implicit" or "off". The default is implicit on port
	// 465, and otherwise STARTTLS, which the server must then offer.
	TLS string
	// RootCAs replaces the system's roots.
	RootCAs *x509.CertPool

	User, Password string // leave both empty for a server that needs no login
	From           string // an address, with or without a name; the default name is the site's
}

// A Mailer is an rp.Mailer. It is safe for concurrent use.
type Mailer struct {
	host    string
	options []mail.Option
	from    netmail.Address
}

// New checks the settings. It makes no connection.
func New(config Config) (*Mailer, error) {
	from, err := netmail.ParseAddress(config.From)
	if err != nil {
		return nil, fmt.Errorf("the sender %q is not an address such as login@example.org", config.From)
	}
	host, port, err := net.SplitHostPort(config.Host)
	if err != nil {
		host, port = strings.Trim(config.Host, "[]"), ""
	}
	security := strings.ToLower(config.TLS)
	if security == "" && port == "465" {
		security = "implicit"
	}
	m := &Mailer{host: host, from: *from, options: []mail.Option{
		mail.WithTimeout(15 * time.Second), mail.WithHELO(domainOf(from.Address)),
		mail.WithTLSConfig(&tls.Config{ServerName: host, RootCAs: config.RootCAs, MinVersion: tls.VersionTLS12}),
	}}
	switch security {
	case "", "starttls":
		port, m.options = cmp.Or(port, "587"), append(m.options, mail.WithTLSPolicy(mail.TLSMandatory))
	case "implicit":
		port, m.options = cmp.Or(port, "465"), append(m.options, mail.WithSSL())
	case "off":
		port, m.options = cmp.Or(port, "25"), append(m.options, mail.WithTLSPolicy(mail.NoTLS))
	default:
		return nil, fmt.Errorf("the mail server's TLS must be starttls, implicit or off, not %q", config.TLS)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 || host == "" || strings.ContainsAny(host, "/@ ") {
		return nil, errors.New("the mail server must look like mail.example.org or mail.example.org:587")
	}
	m.options = append(m.options, mail.WithPort(int(number)))

	switch {
	case (config.User == "") != (config.Password == ""):
		return nil, errors.New("give the mail server both a user and a password, or neither")
	case config.User != "" && security == "off":
		return nil, errors.New("a password is never sent to the mail server without TLS")
	case config.User != "":
		m.options = append(m.options, mail.WithUsername(config.User), mail.WithPassword(config.Password),
			mail.WithOpportunisticSMTPAuth(mail.SMTPAuthPlain, mail.SMTPAuthLogin))
	}
	return m, nil
}

// Send implements rp.Mailer.
func (m *Mailer) Send(ctx context.Context, letter rp.Mail) error {
	message := mail.NewMsg(mail.WithNoDefaultUserAgent())
	message.FromMailAddress(&netmail.Address{Name: cmp.Or(m.from.Name, letter.FromName), Address: m.from.Address})
	message.ToMailAddress(&netmail.Address{Address: letter.To})
	message.Subject(letter.Subject)
	message.SetMessageIDWithValue(rand.Text() + "@" + domainOf(m.from.Address))
	message.SetGenHeader("Auto-Submitted", "auto-generated")
	message.SetBodyString(mail.TypeTextPlain, letter.Text)
	if letter.HTML != "" {
		message.AddAlternativeString(mail.TypeTextHTML, letter.HTML)
	}
	if len(letter.Logo) > 0 {
		if err := message.EmbedReader("logo", bytes.NewReader(letter.Logo), mail.WithFileContentType(mail.ContentType(letter.LogoType))); err != nil {
			return err
		}
	}
	client, err := mail.NewClient(m.host, m.options...)
	if err != nil {
		return err
	}
	return client.DialAndSendWithContext(ctx, message)
}

func domainOf(address string) string { return address[strings.LastIndex(address, "@")+1:] }
