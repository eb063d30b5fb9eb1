package registry

import (
	"embed"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/fwdnet/spresso/internal/fwdlist"
	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
	"github.com/fwdnet/spresso/internal/network"
	"github.com/fwdnet/spresso/internal/network/gossip"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
	"github.com/fwdnet/spresso/store"
)

const shownLists = 10

//go:embed assets
var assets embed.FS

var statusPage = web.NewPage(web.PageSpec{Files: assets, Template: "status.html", Styles: []string{"status.css"}})

// The page is public, so it leaves out contacts and applications.
type status struct {
	Host           string
	Pin, SealedPin string
	WaitingFor     string // if set, nothing else is known

	List      fwdlist.List // the one in use; zero before the first is cosigned
	Valid     bool
	Shortage  string
	Stuck     bool          // each login needs a node that is down
	Removed   []wire.Origin // that it still has
	Published network.Progress
	Next      *nextList
	Advice    string // on the latest list

	Alone bool
	Forks []wire.Origin // who holds evidence
	Nodes []nodeStatus
	Log   []logEntry
}

func (s status) Total() int { return len(s.Nodes) + len(s.Removed) }

// A nextList is the latest, while it waits for its quorum. No site has it.
type nextList struct {
	fwdlist.List
	Index    int64
	NewTerms bool
	Missing  []fwdlist.Forwarder // whose cosignatures
}

type nodeStatus struct {
	Origin           wire.Origin
	Operator, Reason string
	Sealed, Stopped  bool
	InUse            bool // on the list that sites get
	Verdict          string
	Audited, Called  time.Time
	Gossip           gossip.Health
	History          []event
}

type logEntry struct {
	Index             int64
	List              fwdlist.List
	Published         bool
	NewSplit, NewSeal bool
	Added, Dropped    []wire.Origin
}

func (r *Registry) newPages() *web.Mux {
	pages := web.NewMux(r.origin, r.log, nil)
	pages.Get("/{$}", r.serveStatus)
	pages.Get(fwdlist.TrustPath, func(w http.ResponseWriter, request *http.Request) error {
		_ = r.start.await(request.Context()) // Without its quorum, the registry serves the last one.
		trust, err := storedTrust(request.Context(), r.db)
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, trust)
		return nil
	})
	return pages
}

func (r *Registry) serveStatus(w http.ResponseWriter, request *http.Request) error {
	if r.start.await(request.Context()) != nil {
		return statusPage.Render(w, http.StatusOK, status{Host: r.origin.Host(), WaitingFor: r.start.waitingFor()})
	}
	current := r.current.Load()
	page := status{Host: r.origin.Host(), Pin: pin.Document, SealedPin: pin.SealedDocument, Published: r.tally.Published()}
	err := r.db.View(request.Context(), func(tx store.Tx) (err error) {
		if page.Log, err = r.recentLists(tx, current.logSize(), page.Published.Size); err != nil {
			return err
		}
		page.List, err = r.lists.LastOf(tx, page.Published.Size)
		return err
	})
	if err != nil {
		return err
	}
	page.Valid = page.List.CheckExpiry(time.Now()) == nil
	page.Shortage = current.shortage(page.List)
	page.Advice = current.advice()
	page.Stuck = page.Valid && page.Shortage == "" && current.needsOneThatIsDown(page.List)
	for _, f := range page.List.Forwarders {
		if !slices.ContainsFunc(current.nodes, func(n node) bool { return n.Key == f.Key }) {
			page.Removed = append(page.Removed, f.Origin)
		}
	}
	if page.Published.Size < current.logSize() {
		page.Next = r.nextList(current)
		page.Next.NewTerms = !page.Valid || current.list.Theft() != page.List.Theft()
	}

	audits := r.observed.lastAudits()
	var latest audit
	for _, n := range current.nodes {
		own := audits[n.ID()]
		call := r.observed.lastCall(n)
		history := slices.Clone(n.History)
		slices.Reverse(history)
		page.Nodes = append(page.Nodes, nodeStatus{
			Origin: n.Origin, Operator: n.Operator, Reason: n.reason(), Sealed: n.Sealed, Stopped: n.Stopped,
			InUse: page.Valid && isOn(page.List, n), Verdict: listclient.Word(own.Verdict), Audited: own.started,
			Called: call.heard, Gossip: r.gossipOf(n), History: history,
		})
		if own.started.After(latest.started) {
			latest = own
		}
		if call.forks > 0 {
			page.Forks = append(page.Forks, n.Origin)
		}
	}
	page.Alone = latest.alone
	forks, err := r.forks.All(request.Context())
	if err != nil {
		return err
	}
	if len(forks) > 0 {
		page.Forks = append(page.Forks, r.origin)
	}
	return statusPage.Render(w, http.StatusOK, page)
}

func (r *Registry) nextList(current *snapshot) *nextList {
	cosigners := r.tally.Cosigners(current.logSize())
	witnesses := append(witnessesOf(current.nodes), current.outgoing...)
	missing := slices.DeleteFunc(witnesses, func(w fwdlist.Forwarder) bool { return slices.Contains(cosigners, w.Key) })
	return &nextList{List: current.list, Index: current.head.First, Missing: missing}
}

// gossipOf returns what a node says of its gossip, or nothing if it may have gone since it said so.
func (r *Registry) gossipOf(n node) gossip.Health {
	call := r.observed.lastCall(n)
	own := r.observed.lastAudit(n)
	overdue := time.Since(call.heard) > 3*r.syncEvery()
	foundDead := own.silent() && own.started.After(call.heard)
	if call.leaving || overdue || foundDead {
		return ""
	}
	return call.health
}

func isOn(list fwdlist.List, n node) bool {
	return slices.ContainsFunc(list.Forwarders, func(f fwdlist.Forwarder) bool { return f.Key == n.Key })
}

// recentLists returns the end of the log, newest first, with what each list changed.
func (r *Registry) recentLists(tx store.Tx, size, published int64) (entries []logEntry, err error) {
	var previous fwdlist.List
	for index := max(0, size-shownLists-1); index < size; index++ {
		entry := logEntry{Index: index, Published: index < published}
		if entry.List, err = r.lists.Decoded(tx, index); err != nil {
			return nil, err
		}
		entry.Added = missingFrom(previous, entry.List)
		entry.Dropped = missingFrom(entry.List, previous)
		entry.NewSplit = index > 0 && entry.List.Split != previous.Split
		entry.NewSeal = entry.List.Sealed && !previous.Sealed
		entries = append(entries, entry)
		previous = entry.List
	}
	slices.Reverse(entries)
	return entries[:min(len(entries), shownLists)], nil
}

func missingFrom(list, other fwdlist.List) (missing []wire.Origin) {
	present := map[fwdlist.Forwarder]bool{}
	for _, f := range list.Forwarders {
		present[f.Unmarked()] = true
	}
	for _, f := range other.Forwarders {
		if !present[f.Unmarked()] {
			missing = append(missing, f.Origin)
		}
	}
	return missing
}
