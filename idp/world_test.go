package idp

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/fwdnet/spresso/idp/internal/account"
	"github.com/fwdnet/spresso/idp/internal/authn"
	hashing "github.com/fwdnet/spresso/idp/internal/password"
	"github.com/fwdnet/spresso/internal/state/table"
	"github.com/fwdnet/spresso/internal/testkit"
	"github.com/fwdnet/spresso/internal/testkit/logintest"
	"github.com/fwdnet/spresso/internal/testkit/testnet"
	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/store"
)

const (
	corp     = "https://corp.test"
	mira     = "mira@corp.test"
	jo       = "jo@corp.test"
	password = "correct horse battery"

	accountPath = "/idp/account"
	confirmPath = "/idp/confirm"
	helpPath    = "/idp/help"
	linkPath    = "/idp/welcome"

	recheckAfter = 5 * time.Minute
)

var tag = wire.NewTag(wire.NewKey(), "https://shop.test")

// A world is a provider with accounts for mira and jo.
type world struct {
	*Provider
	t      *testing.T
	client *http.Client
	store  store.Store
	mailer Mailer
}

func (w world) auth() *authn.Authenticator { return w.users.(*authn.Authenticator) }

// storedKeys are the signing keys as whoever reads the store sees them.
type storedKeys struct {
	RSA     []byte      `json:"rsa"`
	Ed25519 []storedKey `json:"ed25519"`
}

type storedKey struct {
	ID        string    `json:"id"`
	Seed      []byte    `json:"seed"`
	SignsFrom time.Time `json:"signs_from"`
	Served    time.Time `json:"served"`
}

const keyRows = table.Of[storedKeys]("idp/keys/")

// newWorld uses real TLS.
func newWorld(t *testing.T) world {
	w, net := newWorldInMemory(t, Config{}), testnet.New(t)
	net.Serve("corp.test", w.Provider)
	w.client = net.Client()
	return w
}

// Making RSA keys would take much of the tests' time.
var readyRSAKey = sync.OnceValue(func() []byte {
	return x509.MarshalPKCS1PrivateKey(testkit.Must(rsa.GenerateKey(rand.Reader, 2048)))
})

// So would hashing the one password for each account.
var readyHash = testkit.Must(hashing.HashChosen(context.Background(), password, account.User{}, ""))

// addAccount is Accounts.Add with readyHash.
func addAccount(t *testing.T, db store.Store, email string) {
	fresh := account.New(account.User{Email: email})
	fresh.PasswordHash = readyHash
	added := account.Actor{}.Event("account_added", email)
	testkit.NoError(t, db.Update(t.Context(), func(tx store.Tx) error { return errors.Join(fresh.Put(tx), added.Record(tx)) }))
}

// newWorldInMemory is for testing/synctest. Given a store, it is a restart.
func newWorldInMemory(t *testing.T, config Config) world {
	config.Origin, config.Log = corp, cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Store == nil {
		config.Store = testkit.Store(t)
		addAccount(t, config.Store, mira)
		addAccount(t, config.Store, jo)
	}
	testkit.Must(keyRows.ReadOrCreate(t.Context(), config.Store, "signing", func() (storedKeys, error) {
		now, seed := time.Now().UTC(), wire.NewKey()
		return storedKeys{RSA: readyRSAKey(), Ed25519: []storedKey{{"first", seed[:], now, now}}}, nil
	}))
	provider := testkit.Must(New(t.Context(), config))
	return world{provider, t, logintest.Direct(provider), config.Store, config.Mailer}
}

func (w world) browser() *logintest.Browser { return logintest.NewBrowser(w.t, w.client) }

// sign posts a well-formed request. Changes are name, value, name, value…
func sign(user *logintest.Browser, email, password string, changes ...string) logintest.Answer {
	form := url.Values{"tag": {tag}, "email": {email}, "forwarder_domain": {"fwd.test"}, "password": {password}}
	for i := 0; i < len(changes); i += 2 {
		form.Set(changes[i], changes[i+1])
	}
	return user.Post(corp+"/sign", form)
}

func decode[T any](t *testing.T, answer logintest.Answer) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(answer.Want(http.StatusOK).Body), &value); err != nil {
		t.Fatal(err)
	}
	return value
}
