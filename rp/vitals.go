package rp

import (
	"context"

	"github.com/fwdnet/spresso/internal/monitor/vitals"
)

// Vitals feeds the spresso program's monitoring. Its result is not a stable API.
func (l *Login) Vitals(context.Context) (vitals.Report, error) {
	list, _ := l.forwarders.List() // The pick fails for the same reason.
	_, unready := l.pickForwarders()
	return vitals.Report{Unready: unready, List: &list}, nil
}
