package rp

import (
	"cmp"
	"context"
	"fmt"
	"html/template"
	"strings"

	"github.com/fwdnet/spresso/internal/wire"
)

// A Mailer delivers mail. Package rp/smtp has one.
type Mailer interface {
	// Send returns once the mail is accepted for delivery. Its error is logged
	// with the recipient's address taken out.
	Send(context.Context, Mail) error
}

// A Mail is one message, as text and as HTML.
type Mail struct {
	To       string // a bare address
	FromName string // the site's name
	Subject  string
	Text     string
	HTML     string
	Logo     []byte // an image that HTML shows as "cid:logo", or nil
	LogoType string // its media type
}

const mailText = `Sign in to %s

Type this code in the browser where you started:

    %s

Or open this link there:

%s

Either works once, for 10 minutes. Type the code only at %s,
and give it to nobody. If you didn't ask to sign in, ignore this mail.
`

var mailHTML = template.Must(template.ParseFS(assets, "assets/mail.html"))

func (l *Login) composeMail(to wire.Address, link, code string) (Mail, error) {
	mail := Mail{
		To: string(to), FromName: l.brand.Name, Subject: "Sign in to " + l.brand.Name,
		Text: fmt.Sprintf(mailText, l.brand.Name, code, link, l.origin.Host()),
	}
	// The logo is attached, since a linked one would show when the mail is read.
	// Mail programs don't show SVG.
	if l.brand.LogoType != "image/svg+xml" {
		mail.Logo, mail.LogoType = l.brand.Logo, l.brand.LogoType
	}
	var html strings.Builder
	err := mailHTML.Execute(&html, map[string]any{
		"Name": l.brand.Name, "Host": l.origin.Host(), "Link": link, "Code": code, "HasLogo": len(mail.Logo) > 0,
		"Color": cmp.Or(l.brand.Color, "#7a3e1d"), "OnColor": cmp.Or(l.brand.OnColor, "#ffffff"),
	})
	mail.HTML = html.String()
	return mail, err
}
