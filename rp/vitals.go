package rp

import (
	"context"
	"fmt"
	"net/http"
	"time"

	listclient "github.com/fwdnet/spresso/internal/fwdlist/client"
	"github.com/fwdnet/spresso/internal/fwdlist/listreport"
	"github.com/fwdnet/spresso/internal/server/monitor/vitals"
	"github.com/fwdnet/spresso/internal/server/notify"
	"github.com/fwdnet/spresso/internal/state/table"
)

func (l *Login) vitals(ctx context.Context) (vitals.Report, error) {
	list, err := l.forwarders.source.List()
	if err == nil {
		err = l.checkCanStart()
	}
	report := vitals.Report{Unready: err, List: listreport.Vitals(list)}
	report.LacksStandIn = l.providers.cache.LacksStandIn(ctx)
	if l.checker != nil {
		report.Failing = new(len(l.checker.Failing()))
		report.TooFewWork = l.checker.TooFewWork()
	}
	return report, nil
}

// privateVitals adds how mail is doing. That follows from logins, so the public health must not show it.
func (l *Login) privateVitals(ctx context.Context) (vitals.Report, error) {
	report, err := l.vitals(ctx)
	if err != nil || !l.hasMail {
		return report, err
	}
	report.Mail, err = l.email.Monitor().Vitals(ctx)
	return report, err
}

// checkCanStart picks forwarders as a login does.
func (l *Login) checkCanStart() error {
	list, err := l.forwarders.usableList()
	if err != nil {
		return err
	}
	_, err = l.forwarders.pick(list, nil)
	return err
}

// vitalsWithStore also fails if the store doesn't answer.
func (l *Login) vitalsWithStore(ctx context.Context) (vitals.Report, error) {
	if _, err := table.Meta.Read(ctx, l.store, "role"); err != nil {
		return vitals.Report{}, err
	}
	return l.vitals(ctx)
}

func (l *Login) serveHealth(w http.ResponseWriter, r *http.Request) error {
	l.health.ServeHTTP(w, r)
	return nil
}

// avoidedButListed names the forwarders that fail here, while the network goes on listing them.
func (l *Login) avoidedButListed(context.Context) (conditions []notify.Condition, _ error) {
	for host, verdict := range l.checker.Failing() {
		conditions = append(conditions, notify.Condition{
			Key: "avoided/" + host, Holds: true, After: 30 * time.Minute, Stage: string(verdict),
			Text: fmt.Sprintf("The forwarder %s fails this site's checks (%s), but is still listed. Run `spresso verify %[1]s` on this "+
				"server and elsewhere. If it fails only here, check your connection; otherwise tell the registry's operator.", host, listclient.Word(verdict)),
		})
	}
	return conditions, nil
}
