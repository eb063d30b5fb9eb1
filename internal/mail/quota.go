package mail

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/web/throttle"
	"github.com/fwdnet/spresso/internal/wire"
)

// A Quota is how many mails a provider sends in an hour. Zero means the default.
type Quota struct {
	Total  int
	Domain int // that nobody answers, to one registered domain
	Client int // that nobody answers, for one client
}

const (
	defaultTotal = 1000
	maxQuota     = 1_000_000
)

func (q Quota) withDefaults() (Quota, error) {
	q.Total = cmp.Or(q.Total, defaultTotal)
	q.Domain = cmp.Or(q.Domain, max(q.Total/4, 1))
	q.Client = cmp.Or(q.Client, clientMails)
	if min(q.Total, q.Domain, q.Client) < 1 || max(q.Total, q.Domain, q.Client) > maxQuota {
		return q, errors.New("a mail limit must be from 1 to 1,000,000 mails an hour")
	}
	return q, nil
}

// buckets returns all that a mail draws on.
func (q Quota) buckets(proxies web.Proxies, r *http.Request, to wire.Address) []throttle.Bucket {
	return append(addressLimits("idp", to), q.clientBucket(proxies, r), q.networkBucket(proxies, r), q.domainBucket(to), q.totalLimit().For(""))
}

func (q Quota) clientBucket(proxies web.Proxies, r *http.Request) throttle.Bucket {
	client := clientLimit("idp", proxies.Client(r))
	client.Count = q.Client
	return client
}

// networkBucket is there because one subscriber can have 65,536 clients in IPv6, and must not use up the total.
func (q Quota) networkBucket(proxies web.Proxies, r *http.Request) throttle.Bucket {
	return hourly("network", max(q.Total/20, q.Client), q.clientBucket(proxies, r).Message).For(networkOf(proxies.ClientIP(r)))
}

// refundBucket bounds the failed mails that cost nothing, since each leaves rows in the store.
func (q Quota) refundBucket() throttle.Bucket { return hourly("refund", q.Total, "").For("") }

func (q Quota) totalLimit() throttle.Limit {
	return hourly("all", q.Total, lang.Mark("This service has sent all the mail that it may for now."))
}

// domainBucket gets back each mail that is answered, so a large mail host's real users don't drain it.
func (q Quota) domainBucket(to wire.Address) throttle.Bucket {
	return hourly("domain", q.Domain, lang.Mark("Too many mails to this domain have gone unanswered.")).For(wire.Registrable(to.Domain()))
}

func hourly(by string, count int, message string) throttle.Limit {
	return throttle.Limit{Name: "idp/mail-by-" + by, Count: count, Per: time.Hour, Message: message}
}

func networkOf(ip netip.Addr) string {
	bits := 48
	if ip.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(ip, bits).Masked().String()
}

var errNotPublic = web.Refuse(http.StatusBadRequest, "bad_address", "We send mail only to public domain names.")

// providerLimits hold a provider to its Quota.
type providerLimits struct {
	config   CodeSenderConfig
	warnings *notify.Warnings
}

func (l providerLimits) admit(r *http.Request, to wire.Address) ([]throttle.Bucket, error) {
	if err := l.checkRecipient(to); err != nil {
		return nil, err
	}
	buckets := l.config.Quota.buckets(l.config.Proxies, r, to)
	err := throttle.Take(r.Context(), l.config.Store, buckets...)
	if l.config.Quota.totalLimit().Caused(err) {
		l.warnings.Warn("the limit on all sign-in mail is reached, so people are turned away")
	}
	return buckets, err
}

func (l providerLimits) refund(ctx context.Context, refundable []throttle.Bucket) error {
	refunds := l.config.Quota.refundBucket()
	err := throttle.Take(ctx, l.config.Store, refunds)
	if refunds.Caused(err) {
		return nil
	}
	if err != nil {
		return err
	}
	return throttle.Refund(ctx, l.config.Store, refundable...)
}

func (l providerLimits) earned(r *http.Request, to wire.Address, sameClient, sameNetwork bool) []throttle.Bucket {
	buckets := []throttle.Bucket{l.config.Quota.domainBucket(to)}
	if sameClient {
		buckets = append(buckets, l.config.Quota.clientBucket(l.config.Proxies, r))
	}
	if sameNetwork {
		buckets = append(buckets, l.config.Quota.networkBucket(l.config.Proxies, r))
	}
	return buckets
}

var privateName = regexp.MustCompile(`\.(localdomain|local|internal|home\.arpa)$`)

// checkRecipient keeps strangers from mailing the mail server's own users.
func (l providerLimits) checkRecipient(to wire.Address) error {
	domain := to.Domain()
	if privateName.MatchString(domain) && !slices.Contains(l.config.Own, domain) {
		return errNotPublic
	}
	if wire.IsLocalName(domain) && !l.config.Origin.Local() {
		return errNotPublic
	}
	return CheckRecipient(to)
}
