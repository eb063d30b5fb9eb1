package rp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/fwdnet/spresso/internal/discovery"
	"github.com/fwdnet/spresso/internal/fetch"
	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
	"github.com/fwdnet/spresso/internal/mail"
	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/server/reporting"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web/brand"
	"github.com/fwdnet/spresso/internal/web/lang"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/rp/internal/emaillogin"
	"github.com/fwdnet/spresso/rp/internal/sessions"
)

// New returns a Login. It keeps the list of forwarders and the providers' keys
// fresh in the background until ctx ends.
func New(ctx context.Context, config Config) (*Login, error) {
	origin, err := wire.ParseOrigin(config.Origin)
	if err != nil {
		return nil, fmt.Errorf("origin: %w", err)
	}
	config = config.withDefaults()
	if err := config.check(); err != nil {
		return nil, err
	}
	l := &Login{
		origin:   origin,
		prefix:   config.Prefix,
		store:    config.Store,
		log:      config.Log,
		required: requirements{split: config.RequireSplit, sealed: config.RequireSealed},
		hasMail:  config.Mailer != nil,
	}
	siteBrand, err := brand.New(cmp.Or(config.Name, origin.Host()), config.Logo, config.Color)
	if err != nil {
		return nil, err
	}
	if l.gate, err = newGate(origin.Host(), siteBrand.Name, config); err != nil {
		return nil, err
	}
	l.sessions = sessions.New(sessions.Config{
		Store: config.Store, Origin: origin, Proxies: config.TrustedProxies, Lifetime: config.SessionLifetime, PerIP: config.SessionsPerIP, Gate: l.gate,
	})
	if l.languages, err = lang.Load(config.Languages, l.log); err != nil {
		return nil, err
	}
	client, err := fetch.NewClient(fetch.Config{
		Local: origin.Local(), Proxy: config.Proxy, RootCAs: config.RootCAs, AllowPrivate: config.AllowPrivate, Transport: config.Transport,
	})
	if err != nil {
		return nil, err
	}
	if l.claims, err = canonicalClaims(config.Attributes); err != nil {
		return nil, err
	}
	if l.providers, err = newProviders(origin, config, client); err != nil {
		return nil, err
	}
	l.pages = newPages(l, siteBrand, config)

	if err := table.Claim(ctx, l.store, "rp"); err != nil {
		return nil, err
	}
	// A key per site, since sites may share a store.
	if l.tokens, err = token.LoadSealer[pendingLogin](ctx, l.store, "rp/login/"+origin.Host(), tokenLifetime); err != nil {
		return nil, err
	}
	l.tab = oneTab{isOn: config.allowsOneTab(), site: origin, landing: l.prefix + "tab", tokens: l.tokens, store: l.store}
	if l.email, err = l.newEmailLogin(ctx, config); err != nil {
		return nil, err
	}
	hub := (*reporting.Hub)(config.Report)
	lists, err := l.startListSource(ctx, config, client, hub.Notifier())
	if err != nil {
		return nil, err
	}
	l.forwarders = forwarders{site: origin, source: lists, required: l.required}
	if err := l.preload(ctx, config); err != nil {
		return nil, fmt.Errorf("preload: %w", err)
	}
	go l.providers.cache.KeepFresh(ctx)
	go l.gate.applyKeepLog(ctx)

	l.health = vitals.NewHealth(l.vitalsWithStore, hub.Probe(ctx, vitals.ProbeConfig{Store: l.store, Log: l.log, SignsIn: true}))
	l.addRoutes()
	hub.SetHealth(l.health)
	hub.SetVitals(l.privateVitals)
	hub.Notifier().Watch(l.email.Monitor().Notices)
	return l, nil
}

func newProviders(site wire.Origin, config Config, client *http.Client) (providers, error) {
	cache := &discovery.Cache{Site: site, HTTP: client, Store: config.Store, Log: config.Log, KeepAbsences: config.StandIn != ""}
	if config.StandIn == "" {
		return providers{cache: cache, proxies: config.TrustedProxies}, nil
	}
	standIn, err := parsePeer(site, config.StandIn)
	if err != nil {
		return providers{}, fmt.Errorf("stand-in: %w", err)
	}
	return providers{cache: cache, proxies: config.TrustedProxies, standIn: standIn}, nil
}

// preload leaves some domains to the timer alone, so that no login causes their fetch.
func (l *Login) preload(ctx context.Context, config Config) error {
	var domains []string
	for _, name := range config.Preload {
		domain, err := wire.ParseDomain(name)
		if err != nil {
			return err
		}
		domains = append(domains, domain)
	}
	hasStandIn := l.providers.standIn != ""
	if hasStandIn {
		domains = append(domains, string(l.providers.standIn))
	}
	if err := l.providers.cache.Preload(ctx, domains); err != nil {
		return err
	}
	if !hasStandIn || config.SkipCommonDomains || l.origin.Local() {
		return nil
	}
	return l.providers.cache.PreloadCommon(ctx, discovery.CommonDomains())
}

func (l *Login) newEmailLogin(ctx context.Context, config Config) (*emaillogin.Flow, error) {
	return emaillogin.New(ctx, emaillogin.Config{
		Mail: mail.CodeSenderConfig{
			Store: l.store, Origin: l.origin, Brand: l.pages.common.Brand, Languages: l.languages,
			Proxies: config.TrustedProxies, Log: l.log, Mailer: internalMailer{config.Mailer},
		},
		Prefix:   l.prefix,
		Rule:     emailRule{providers: l.providers, hasMail: l.hasMail, always: config.AlwaysOfferEmail},
		Pages:    l.pages,
		Sessions: l.sessions,
	})
}

func (l *Login) startListSource(ctx context.Context, config Config, client *http.Client, notifier *notify.Notifier) (listSource, error) {
	hasNetwork := config.Trust != ""
	hasFixed := len(config.Forwarders) > 0
	if hasNetwork == hasFixed {
		return nil, errors.New("give either a trust file or fixed forwarders")
	}
	if hasFixed {
		return l.startFixedList(ctx, config, client)
	}
	lists, err := listclient.New(listclient.Config{
		TrustFile: config.Trust, Fixed: config.FixedTrust, HTTP: client, Store: l.store, Log: l.log, Notifier: notifier,
	})
	if err != nil {
		return nil, err
	}
	lists.Start(ctx)
	l.checker = listclient.NewChecker(ctx, lists.List, client, l.log)
	notifier.Watch(l.avoidedButListed)
	return l.checker, nil
}

func (l *Login) startFixedList(ctx context.Context, config Config, client *http.Client) (listSource, error) {
	if config.RequireSplit {
		return nil, errors.New("requiring the split needs a trust file, because only a network's list can set one")
	}
	var origins []wire.Origin
	for _, text := range config.Forwarders {
		origin, err := parsePeer(l.origin, text)
		if err != nil {
			return nil, fmt.Errorf("forwarder: %w", err)
		}
		origins = append(origins, origin)
	}
	return listclient.NewStatic(ctx, origins, client, l.store, l.log)
}

func parsePeer(site wire.Origin, text string) (wire.Origin, error) {
	peer, err := wire.ParseOrigin(text)
	if err != nil {
		return "", err
	}
	return peer, checkScheme(site, peer)
}

// Replace takes over what old has found out about the forwarders. It is for a program
// that changes its settings while it runs. Call it before l serves.
func (l *Login) Replace(old *Login) {
	if l.checker != nil && old.checker != nil {
		l.checker.Inherit(old.checker)
	}
}
