package account

import (
	"errors"

	"github.com/fwdnet/spresso/internal/web/lang"
)

// ErrRefused is idp.ErrRefused.
var ErrRefused = errors.New("unknown user or wrong password")

// A Refusal is ErrRefused with a reason. It converts from idp.Refusal, which says who is told that.
type Refusal struct {
	Reason        string
	RightPassword bool
}

func (r Refusal) Error() string { return r.Reason }

// Unwrap returns ErrRefused.
func (Refusal) Unwrap() error { return ErrRefused }

// ErrDisabled is the Refusal of a disabled account.
var ErrDisabled = Refusal{Reason: lang.Mark("the account is disabled")}
