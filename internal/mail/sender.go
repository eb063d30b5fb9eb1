package mail

import (
	"context"
	"log/slog"
	"net/http"
	"slices"

	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/brand"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// CodeSenderConfig sets up a site's Sender, or a provider's CodeSender.
type CodeSenderConfig struct {
	Store     store.Store
	Origin    wire.Origin
	Brand     brand.Brand
	Languages *lang.Set
	Proxies   web.Proxies
	Log       *slog.Logger
	Mailer    Mailer

	// These are for a provider only.
	Quota Quota
	Own   []string // its domains, which may be private ones
	// Wants says whether an address takes codes. It is nil at a stand-in, where all do.
	Wants func(context.Context, wire.Address) (bool, error)
}

// limits decide whether a party's mail may go.
type limits interface {
	// admit counts a mail. It returns the buckets that an outage gives back.
	admit(r *http.Request, to wire.Address) (refundable []throttle.Bucket, err error)
	// refund gives those back.
	refund(ctx context.Context, refundable []throttle.Bucket) error
	// earned returns the buckets that an answered code gives back, if it is answered from where it was asked for.
	earned(r *http.Request, to wire.Address, sameClient, sameNetwork bool) []throttle.Bucket
}

// A Sender mails codes. Its Codes check the answers.
type Sender struct {
	Codes
	Monitor *Monitor

	config   CodeSenderConfig
	limits   limits
	queue    *queue
	warnings *notify.Warnings
	linkURL  string // where the mail's link leads; empty for a mail with only a code
}

var errQueueFull = web.Refuse(http.StatusServiceUnavailable, "mail_busy",
	"Too many mails are waiting to be sent, so yours was not. Please try again in a few minutes.")

// admit counts a mail against the limits, and reserves its place in the queue.
func (s *Sender) admit(r *http.Request, to wire.Address) (refundable []throttle.Bucket, err error) {
	if refundable, err = s.limits.admit(r, to); err != nil {
		return nil, err
	}
	if s.queue.reserve() {
		return refundable, nil
	}
	s.warnings.Warn("the queue of sign-in mail is full, so people are turned away")
	if err := throttle.Refund(context.WithoutCancel(r.Context()), s.Store, refundable...); err != nil {
		return nil, err
	}
	return nil, errQueueFull
}

// enqueue starts mailing a code for the browser of r. It returns
// its challenge, which the caller must bind, and a channel for the first news of the mail.
func (s *Sender) enqueue(r *http.Request, asked request) (Challenge, <-chan Delivery, error) {
	refundable, err := s.admit(r, asked.to)
	if err != nil {
		return Challenge{}, nil, err
	}
	waiting, message, err := s.prepare(r, asked)
	if err != nil {
		s.queue.release()
		s.warnings.Check(r.Context(), "can't refund a mail that wasn't sent", s.giveBack(context.WithoutCancel(r.Context()), waiting, refundable))
		return Challenge{}, nil, err
	}
	compose := func(ctx context.Context) (*Message, error) {
		if s.config.Wants == nil {
			return &message, nil
		}
		if wanted, err := s.config.Wants(ctx, asked.to); err != nil || !wanted {
			return nil, err
		}
		return &message, nil
	}
	tell := func(ctx context.Context, news Delivery, outage bool) {
		untried, err := s.record(ctx, waiting, news)
		// Nobody could guess at the code, and now nobody can, so it needn't count.
		if err == nil && news == Failed && outage && untried {
			err = s.giveBack(ctx, waiting, refundable)
		}
		s.warnings.Check(ctx, "can't record what became of a mail", err)
	}
	return waiting, s.queue.start(job{expires: waiting.Expires, compose: compose, tell: tell}), nil
}

// A request is for a mail with a code.
type request struct {
	to         wire.Address
	returnPath string
	after      string // the ID of the mail that this is to follow, if any
}

// prepare stores a challenge, and returns it with its mail.
func (s *Sender) prepare(r *http.Request, asked request) (Challenge, Message, error) {
	draft, err := s.newDraft(r)
	if err != nil {
		return Challenge{}, Message{}, err
	}
	waiting := draft.challenge(asked)
	waiting.Client, waiting.Network = s.whence(r, draft.browser)
	message, err := codeMessage(s.config.Languages.For(r), s.config.Brand, s.config.Origin, asked.to, draft.Code, s.link(draft))
	if err != nil {
		return waiting, message, err
	}
	return waiting, message, s.keep(r.Context(), waiting, asked.after)
}

// whence names the sender of r and its network. Without the browser's cookie, the names say nothing.
func (s *Sender) whence(r *http.Request, browser string) (client, network string) {
	client = token.Hash(browser + "\n" + s.config.Proxies.Client(r))
	network = token.Hash(browser + "\n" + networkOf(s.config.Proxies.ClientIP(r)))
	return client, network
}

// giveBack refunds a code that nobody has tried, or ever can.
func (s *Sender) giveBack(ctx context.Context, dead Challenge, refundable []throttle.Bucket) error {
	if dead.Short {
		refundable = append(slices.Clone(refundable), shortCodes)
	}
	return s.limits.refund(ctx, refundable)
}

// Answered gives back what a spent code took of the limits on unanswered mail.
// The address and the total get nothing: they bound the mail that is sent.
func (s *Sender) Answered(r *http.Request, spent Challenge) {
	client, network := s.whence(r, spent.browser)
	buckets := s.limits.earned(r, spent.Email, client == spent.Client, network == spent.Network)
	// If a long code counted, a guesser could earn short ones with a mailbox of their own.
	if spent.Short {
		buckets = append(buckets, shortCodes)
	}
	_ = throttle.Refund(r.Context(), s.Store, buckets...) // The user is signed in, and at worst a limit is one lower for a while.
}

func (s *Sender) link(d draft) string {
	if s.linkURL == "" {
		return ""
	}
	return s.linkURL + "?id=" + d.ID + "&key=" + d.LinkKey
}
