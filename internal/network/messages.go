// Package network is what the registry and the nodes share: their messages,
// the count of cosignatures, and the pacing of audits. docs/network.md
// specifies the messages.
//
// No member takes another's word. A checkpoint is published only if it agrees with
// the member's own log and has its quorum, and one that contradicts that log is kept
// as evidence of a fork.
package network

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/network/listlog"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
)

// SyncPath is where a node posts a record of KindHello, and gets a Welcome.
const SyncPath = "/network/sync"

// The kinds of record, and their bodies.
const (
	KindHello       = "hello"       // Hello, from a node to the registry only
	KindHead        = "head"        // Head, from the registry
	KindRoster      = "roster"      // the Roster's version, from the registry
	KindCosignature = "cosignature" // a cosigned checkpoint, as text, from a node
	KindReport      = "report"      // Report, from a node
)

// Gossiped are the kinds that spread.
var Gossiped = []string{KindHead, KindRoster, KindCosignature, KindReport}

// A Hello is a node's application, and once it is approved, its regular call.
type Hello struct {
	Member
	Contact string `json:"contact"`
	Apply   bool   `json:"apply"`             // whether an unknown key is to be taken as an application
	Leaving bool   `json:"leaving,omitempty"` // it is about to stop

	Invitation string `json:"invitation,omitempty"` // an Invitation's secret, sent along with Apply

	// What the node has, so that the Welcome can leave it out.
	Roster    string   `json:"roster"`
	LogSize   int64    `json:"log_size"`
	Published Progress `json:"published"`

	Health  gossip.Health   `json:"health"`
	Forks   int             `json:"forks"`
	Records []gossip.Record `json:"records"` // its own, in case gossip doesn't get through
}

// Cosignature returns the node's cosigned checkpoint, not yet verified, or nil.
func (h Hello) Cosignature() []byte {
	for _, record := range h.Records {
		var signed string
		if record.Kind == KindCosignature && json.Unmarshal(record.Body, &signed) == nil {
			return []byte(signed)
		}
	}
	return nil
}

// Progress says which checkpoint a member serves.
type Progress struct {
	Size      int64 `json:"size"`
	Cosigners int   `json:"cosigners"`
}

// Behind reports whether other is a later checkpoint, or has more cosignatures.
func (p Progress) Behind(other Progress) bool {
	if p.Size != other.Size {
		return p.Size < other.Size
	}
	return p.Cosigners < other.Cosigners
}

// A State is where a node stands with the registry.
type State string

// Listed, Stopped and Suspended nodes are approved: they gossip and cosign.
const (
	Pending   State = "pending"
	Listed    State = "listed"
	Stopped   State = "stopped" // off the list at its own request
	Suspended State = "suspended"
	Removed   State = "removed"
)

// A Welcome is the registry's answer. Only an approved node gets more than its state.
type Welcome struct {
	State      State      `json:"state"`
	Reason     string     `json:"reason,omitempty"`
	Suspension Suspension `json:"suspension,omitempty"` // read it through Kind
	SyncMillis int64      `json:"sync_ms,omitempty"`    // when to call again
	Roster     *Roster    `json:"roster,omitempty"`
	Head       *Head      `json:"head,omitempty"`
	Published  string     `json:"published,omitempty"` // the checkpoint that the registry serves
}

// A Head is the registry's latest checkpoint, with some of the lists under it.
type Head = listlog.Part

// A Member is an approved node.
type Member struct {
	fwdlist.Forwarder
	Gossip string `json:"gossip"` // host:port
}

// ID returns the name under which the member signs records.
func (m Member) ID() gossip.ID { return gossip.IDOf(m.Key) }

// A Roster is all that a member needs to gossip. It is secret, for its keys.
type Roster struct {
	Members        []Member `json:"members"`
	RegistryGossip string   `json:"registry_gossip"`
	GossipKeys     [][]byte `json:"gossip_keys"` // the first is for sending
}

// Version differs between any two rosters.
func (r Roster) Version() string {
	encoded, _ := json.Marshal(r) // Strings and bytes can't fail.
	digest := sha256.Sum256(encoded)
	return base64.RawURLEncoding.EncodeToString(digest[:16])
}

// Install points a mesh at the members, and returns whose cosignatures count.
func (r Roster) Install(mesh *gossip.Mesh, logKey string, registry wire.Origin) (fwdlist.Trust, error) {
	witnesses := make([]fwdlist.Forwarder, len(r.Members))
	peers := make([]gossip.Peer, len(r.Members))
	for i, member := range r.Members {
		witnesses[i] = member.Forwarder
		peers[i] = gossip.Peer{ID: member.ID(), Address: member.Gossip}
	}
	text, err := fwdlist.FormatTrust(logKey, registry, witnesses)
	if err != nil {
		return fwdlist.Trust{}, err
	}
	if err := mesh.Configure(r.GossipKeys, gossip.Peer{ID: gossip.IDOf(logKey), Address: r.RegistryGossip}, peers); err != nil {
		return fwdlist.Trust{}, err
	}
	return fwdlist.ParseTrust(text)
}

// MaxFindings is the most nodes that one report can name.
const MaxFindings = 16

// A Report is all that a node currently holds against others.
type Report struct {
	Until    time.Time             `json:"until"` // when it lapses, unless renewed
	Findings map[gossip.ID]Finding `json:"findings"`
}

// A Finding is the outcome of an audit. Only failed ones are reported.
type Finding struct {
	Verdict pin.Verdict `json:"verdict"`
	Problem string      `json:"problem"`
	// LogSize is the reporter's when the audit began. It dates the finding
	// against the subject's last approval without trusting a clock.
	LogSize    int64 `json:"log_size"`
	Sealed     bool  `json:"-"` // the node served the sealed page too
	Redirected bool  `json:"-"` // it answered, with a temporary redirect
}

// Reports returns the reports that still stand, by their authors.
func Reports(mesh *gossip.Mesh) map[gossip.ID]Report {
	reports := map[gossip.ID]Report{}
	for _, record := range mesh.Records(KindReport) {
		var report Report
		if json.Unmarshal(record.Body, &report) == nil && len(report.Findings) <= MaxFindings && time.Now().Before(report.Until) {
			reports[record.Author] = report
		}
	}
	return reports
}
