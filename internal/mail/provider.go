package mail

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

// A CodeSender is a provider's Sender. It mails only after the request is
// answered, so if an address takes no codes, whoever asked can't tell.
type CodeSender struct{ sender Sender }

var providerChallenges = table.SingleUse[Challenge]("idp/challenge/")

// NewCodeSender returns a CodeSender that watches a failed mail server until ctx ends.
func NewCodeSender(ctx context.Context, config CodeSenderConfig) (*CodeSender, error) {
	quota, err := config.Quota.withDefaults()
	if err != nil {
		return nil, err
	}
	config.Quota = quota
	isStandIn := config.Wants == nil
	monitor := newMonitor(config, isStandIn)
	go monitor.watchForRecovery(ctx)
	warnings := notify.NewWarnings(config.Log, time.Hour)
	return &CodeSender{Sender{
		Codes:   Codes{Store: config.Store, Origin: config.Origin, Rows: providerChallenges, Sent: "idp/challenges-sent/"},
		Monitor: monitor, config: config, limits: providerLimits{config, warnings}, queue: newQueue(config, monitor), warnings: warnings,
	}}, nil
}

// Monitor knows how the mail server is doing.
func (s *CodeSender) Monitor() *Monitor { return s.sender.Monitor }

// Ask queues a mail with a code that works in the browser of r.
func (s *CodeSender) Ask(w http.ResponseWriter, r *http.Request, to wire.Address) error {
	waiting, _, err := s.sender.enqueue(r, request{to: to})
	if err != nil {
		return err
	}
	s.sender.bind(w, waiting)
	return nil
}

// A Status is what a browser may know of the codes that it has asked for, for one address.
type Status struct {
	Delivery Delivery `json:"delivery"` // of the last mail; empty if there is none
	Usable   bool     `json:"usable"`   // some code may still work
}

// Status returns that of the browser of r. If the last mail is pending as known, it waits a few seconds for news.
func (s *CodeSender) Status(r *http.Request, to wire.Address, known Delivery) (Status, error) {
	last, err := s.sender.awaitNews(r, to, known)
	if err != nil {
		return Status{}, err
	}
	var live map[string]Challenge
	err = s.sender.Store.View(r.Context(), func(tx store.Tx) error {
		live, err = s.sender.live(tx, s.sender.cookie().Read(r), to)
		return err
	})
	return Status{Delivery: last.Delivery, Usable: slices.ContainsFunc(slices.Collect(maps.Values(live)), Challenge.Usable)}, err
}

// An Errand is another kind of mail, from a provider with accounts.
type Errand struct {
	Lifetime time.Duration // for which it is worth trying
	// Compose is called at most once. It returns nil if no mail is to go.
	Compose func(context.Context) (*Message, error)
	// Done is told what became of a composed mail.
	Done func(context.Context, Delivery) error
}

// Run counts an errand against the limits on codes, and starts it. It returns what a check
// of the mail server shows, so whoever asked can't tell what is sent, or whether anything is.
func (s *CodeSender) Run(r *http.Request, to wire.Address, errand Errand) (Delivery, error) {
	refundable, err := s.sender.admit(r, to)
	if err != nil {
		return Failed, err
	}
	tell := func(ctx context.Context, news Delivery, outage bool) {
		if news == Failed && outage {
			s.sender.warnings.Check(ctx, "can't record what became of a mail", s.sender.limits.refund(ctx, refundable))
		}
	}
	news := s.sender.queue.start(job{expires: time.Now().Add(errand.Lifetime), compose: errand.Compose, tell: tell, done: errand.Done})
	return await(r.Context(), news)
}

// Check returns the challenge whose code was typed. Spend must then run in the
// transaction that starts the session, so that a code gives just one.
func (s *CodeSender) Check(r *http.Request, to wire.Address, typed string) (Challenge, error) {
	right, err := s.sender.Check(r, to, typed)
	if left, wrong := errors.AsType[WrongCode](err); wrong {
		return Challenge{}, left.Problem()
	}
	return right, err
}

// Spend fails with ErrNoChallenge for all but the first caller.
func (s *CodeSender) Spend(tx store.Tx, right Challenge) error { return s.sender.Spend(tx, right) }

// Answered gives back what a spent code took of the limits on unanswered mail.
func (s *CodeSender) Answered(r *http.Request, spent Challenge) { s.sender.Answered(r, spent) }

// EndProviderCodes ends the codes that a provider has mailed to some addresses, in any browser.
func EndProviderCodes(tx store.Tx, addresses ...wire.Address) error {
	var keys []string
	err := table.WithExpired(tx, func() error {
		return providerChallenges.Scan(tx, "", func(key string, waiting Challenge) error {
			if slices.Contains(addresses, waiting.Email) {
				keys = append(keys, key)
			}
			return nil
		})
	})
	for _, key := range keys {
		if err := providerChallenges.Delete(tx, key); err != nil {
			return err
		}
	}
	return err
}
