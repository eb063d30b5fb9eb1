package authn

import (
	"errors"
	"net/http"
	"time"

	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/fwdnet/spresso/internal/token"
	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/store"
)

// ceremonyLifetime is how long a browser has to answer with a passkey, or to set up a factor.
const ceremonyLifetime = 10 * time.Minute

// A ceremony is what we asked a browser to prove. The browser carries it, sealed.
type ceremony struct {
	Account    string               `json:"account,omitempty"` // the ID, when enrolling
	WebAuthn   webauthn.SessionData `json:"webauthn,omitzero"`
	TOTPSecret string               `json:"totp_secret,omitempty"`
}

var errStaleCeremony = web.Refuse(http.StatusBadRequest, "bad_ceremony", "That took too long, or was already done. Please try again.")

func spendCeremony(tx store.Tx, asked token.Opened[ceremony]) error {
	err := asked.Spend(tx)
	if errors.Is(err, token.ErrSpent) {
		return errStaleCeremony
	}
	return err
}
