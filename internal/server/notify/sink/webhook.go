// Package sink delivers notifications, to a webhook or by mail.
package sink

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/wire"
)

const (
	maxText    = 3800 // ntfy takes 4,096 bytes
	maxDiscord = 2000 // It takes that many characters, title and all, so that many bytes fit.

	discordNoPreviews = 1 << 2 // the flag SUPPRESS_EMBEDS
)

type webhook struct {
	url    *url.URL
	client *http.Client
}

// Webhook posts to address, which no error repeats. The server's owner chose it, so it
// may be private or plain HTTP: of reach, only the proxy and the authorities apply.
func Webhook(address string, reach fetch.Config) (notify.Sink, error) {
	target, err := url.Parse(strings.TrimSpace(address))
	if err != nil || target.Hostname() == "" || !slices.Contains([]string{"https", "http"}, target.Scheme) {
		return nil, errors.New("it must be a whole URL, such as https://ntfy.example/TOPIC")
	}
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: reach.RootCAs, MinVersion: tls.VersionTLS12}, DisableKeepAlives: true}
	switch host := target.Hostname(); {
	case wire.IsLocalName(host) && host != "localhost": // Not every resolver knows these names.
		transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			_, port, _ := net.SplitHostPort(address)
			return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:"+port)
		}
	case reach.Proxy != "" && host != "localhost" && !net.ParseIP(host).IsLoopback():
		transport.Proxy = func(*http.Request) (*url.URL, error) { return url.Parse(reach.Proxy) }
	}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return webhook{target, &http.Client{Transport: transport, CheckRedirect: stay}}, nil
}

var slackEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// Send makes one request that each kind of service reads in its own way.
func (w webhook) Send(ctx context.Context, m notify.Message) error {
	discord := m.Title + "\n" + tail(m.Text, maxDiscord-len(m.Title)-1)
	m.Text = tail(m.Text, maxText)
	whole := m.Title + "\n" + m.Text
	body, err := json.Marshal(map[string]any{
		"text": slackEscapes.Replace(whole), "mrkdwn": false, "unfurl_links": false, "unfurl_media": false, // Slack
		"html":  strings.ReplaceAll(html.EscapeString(whole), "\n", "<br>"), // or hookshot reads text as Markdown
		"title": m.Title, "message": m.Text,                                 // ntfy, by the templates below
		"content": discord, "flags": discordNoPreviews, "allowed_mentions": map[string][]string{"parse": {}},
	})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.url.String(), bytes.NewReader(body))
	if err != nil {
		return w.withoutAddress(err)
	}
	request.Header = http.Header{"Content-Type": {"application/json"}, "X-Template": {"yes"}, "X-Title": {"{{.title}}"}, "X-Message": {"{{.message}}"}}
	response, err := w.client.Do(request)
	if err != nil {
		return w.withoutAddress(err)
	}
	response.Body.Close() // It may repeat the address.
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the webhook answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil
}

// tail cuts a text to size bytes from its start, since the newest comes last.
func tail(text string, size int) string {
	if len(text) <= size {
		return text
	}
	const mark = "…"
	kept := max(size-len(mark), 0)
	return mark + strings.ToValidUTF8(text[len(text)-kept:], "")
}

// withoutAddress hides the host too, which at some services is the secret.
func (w webhook) withoutAddress(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return errors.New(strings.ReplaceAll(err.Error(), w.url.Hostname(), "[host]"))
}
