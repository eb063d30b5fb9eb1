package fwdnode

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/fwdnet/spresso/internal/clock"
	"github.com/fwdnet/spresso/internal/fetch"
	"github.com/fwdnet/spresso/internal/fwdlist"
	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/store"
)

// With its last roster, a node can gossip while the registry is down.
const rosters table.Of[network.Roster] = "fwdnode/roster/" // by the log's vkey

// A member is a node's part in a network.
type member struct {
	self     network.Member
	contact  string
	invited  network.Invitation // may be zero
	trust    fwdlist.Trust      // only its log line matters here, unless it is fixed
	cosigner note.Signer
	author   *gossip.Author
	period   time.Duration

	db      store.Store
	client  *http.Client
	log     *slog.Logger
	mesh    *gossip.Mesh
	lists   *listlog.Log
	forks   *network.Forks
	tally   *network.Tally
	auditor *network.Auditor

	warnings *notify.Warnings // logged once
	alarms   *notify.Warnings // logged hourly

	running       sync.WaitGroup
	news, callNow clock.Bell
	auditSoon     clock.Bell
	logGrew       clock.Bell
	view          atomic.Pointer[view]
	told          atomic.Pointer[standing]
	witnessing    sync.Mutex
	logSize       atomic.Int64
	leaving       atomic.Bool
	left          chan bool // whether the first call after that took the node off the list
	findings      findings
	marks         marks
}

// A view is the network as the registry last described it. It is empty before approval.
type view struct {
	version string
	members map[gossip.ID]network.Member
}

func join(ctx context.Context, node *Node, config Config) (m *member, err error) {
	m = &member{
		contact: strings.TrimSpace(config.Contact), left: make(chan bool, 1),
		db: config.Store, client: config.Client, log: config.Log,
		warnings: notify.NewWarnings(config.Log, notify.Never), alarms: notify.NewWarnings(config.Log, alarmEvery),
		news: clock.NewBell(), callNow: clock.NewBell(), auditSoon: clock.NewBell(), logGrew: clock.NewBell(),
	}
	if config.Invitation != "" {
		if m.invited, err = network.ParseInvitation(config.Invitation); err != nil {
			return nil, err
		}
	}
	m.self.Forwarder = fwdlist.Forwarder{Origin: node.origin, Operator: cmp.Or(strings.TrimSpace(config.Operator), m.invited.Operator)}
	if m.db == nil {
		return nil, errors.New("to join a network, a forwarder needs a store for its key")
	}
	if !fwdlist.OneLine(m.self.Operator) || !fwdlist.OneLine(m.contact) {
		return nil, errors.New("to join a network, give --operator and --contact, each one line of at most 200 bytes")
	}
	if m.period, err = network.AuditPeriod(config.AuditEvery); err != nil {
		return nil, err
	}
	if m.trust, err = listclient.ReadTrust(config.Trust); err != nil {
		return nil, err
	}
	if config.Invitation != "" && m.invited.LogKey != m.trust.LogKey {
		return nil, fmt.Errorf("the invitation is from a registry with another key than the one in %s; leave it out, or get that registry's trust file", config.Trust)
	}
	if err := node.keepName(ctx, m.db, m.trust.LogKey); err != nil {
		return nil, fmt.Errorf("the node's stored state: %w", err)
	}
	m.cosigner = node.cosigner
	m.self.Key = node.key()
	if m.client == nil {
		if m.client, err = fetch.NewClient(fetch.Config{Local: node.origin.Local()}); err != nil {
			return nil, err
		}
	}
	m.view.Store(&view{})
	m.lists = listlog.New(m.db, m.trust.LogKey)
	m.forks = &network.Forks{Store: m.db, LogKey: m.trust.LogKey, Origin: node.origin, Log: m.log}
	m.tally = &network.Tally{Store: m.db, Lists: m.lists, Forks: m.forks}
	if config.FixedTrust || m.trust.Fixed {
		m.tally.Fixed = &m.trust
	}
	m.auditor = network.NewAuditor(m.period, 2*sampleSize, m.audit)
	m.author = &gossip.Author{
		ID: m.self.ID(), Network: m.trust.LogKey,
		Sign: func(message []byte) ([]byte, error) { return ed25519.Sign(node.private, message), nil },
	}
	m.mesh, err = gossip.Listen(gossip.Config{
		Author: m.author, Kinds: network.Gossiped, Log: m.log,
		Listen:    cmp.Or(config.GossipListen, network.DefaultListen(node.origin)),
		Advertise: config.GossipAdvertise, Hostname: node.origin.Hostname(),
		RepairEvery: min(m.period, time.Minute),
		OnRecord:    m.news.Ring,
		OnLeave:     func(id gossip.ID) { m.hint(ctx, id) },
	})
	if err != nil {
		return nil, err
	}
	m.self.Gossip = m.mesh.Address()

	if err := m.resume(ctx); err != nil {
		m.mesh.Close()
		return nil, fmt.Errorf("the node's stored state: %w", err)
	}
	for _, loop := range []func(context.Context){m.mesh.Run, m.keepCalling, m.keepListening, m.keepCatchingUp, m.keepSteps, m.keepAuditing} {
		m.running.Go(func() { loop(ctx) })
	}
	return m, nil
}

// resume takes up where the node left off.
func (m *member) resume(ctx context.Context) error {
	if err := m.tally.SetTrust(ctx, m.trust); err != nil {
		return err
	}
	err := m.db.View(ctx, func(tx store.Tx) error {
		size, err := m.lists.Size(tx)
		m.logSize.Store(size)
		return err
	})
	if err != nil {
		return err
	}
	roster, err := rosters.Read(ctx, m.db, m.trust.LogKey)
	if err != nil {
		return table.UnlessMissing(err)
	}
	return m.useRoster(ctx, roster)
}

func (m *member) useRoster(ctx context.Context, roster network.Roster) error {
	trust, err := roster.Install(m.mesh, m.trust.LogKey, m.trust.Registry)
	if err != nil {
		return err
	}
	if err := m.tally.SetTrust(ctx, trust); err != nil {
		return err
	}
	next := &view{version: roster.Version(), members: map[gossip.ID]network.Member{}}
	for _, peer := range roster.Members {
		next.members[peer.ID()] = peer
	}
	previous := m.view.Swap(next)
	if previous.version == "" {
		m.auditSoon.Ring()
	}
	m.witnessing.Lock() // Or the stored cosignature could replace a newer one in the gossip.
	defer m.witnessing.Unlock()
	return m.spreadCosignature(ctx)
}

// keepListening acts on what gossip brings.
func (m *member) keepListening(ctx context.Context) {
	handled := map[string]time.Time{} // the registry's records, by kind
	for m.news.Wait(ctx, m.period) {
		for _, record := range append(m.mesh.Records(network.KindHead), m.mesh.Records(network.KindRoster)...) {
			if record.Author == gossip.IDOf(m.trust.LogKey) && record.Time.After(handled[record.Kind]) {
				handled[record.Kind] = record.Time
				if !m.takeRegistryRecord(ctx, record) {
					m.callNow.Ring()
				}
			}
		}
		if err := m.tally.Count(ctx, m.mesh); err != nil && ctx.Err() == nil {
			m.log.Error("can't update the mirror", "error", err)
		}
		for author, report := range network.Reports(m.mesh) {
			if author == m.author.ID {
				continue
			}
			for subject := range report.Findings {
				m.hint(ctx, subject)
			}
		}
		clock.Sleep(ctx, network.Settle)
	}
}

// takeRegistryRecord reports whether the record was enough to keep up. If not, the node must call.
func (m *member) takeRegistryRecord(ctx context.Context, record gossip.Record) bool {
	if record.Kind == network.KindRoster {
		var version string
		return json.Unmarshal(record.Body, &version) == nil && version == m.view.Load().version
	}
	var head network.Head
	if err := json.Unmarshal(record.Body, &head); err != nil {
		return false
	}
	return m.witness(ctx, head) == nil
}
