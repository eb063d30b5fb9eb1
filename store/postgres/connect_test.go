package postgres

import (
	"errors"
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	t.Setenv("PGSSLMODE", "")
	for url, refusal := range map[string]string{
		"postgres://u:hunter2@127.0.0.1/db":                      "",
		"postgresql://u:hunter2%2F%40@localhost:5433/db":         "",
		"postgres:///db?host=/run/postgresql":                    "",
		"postgres://u:hunter2@db.example/db?sslmode=verify-full": "",
		"postgres://u:hunter2@db.example/db":                     "sslmode=verify-full",
		"postgres://u:hunter2@localhost,db.example/db":           "sslmode=verify-full",
		"postgres://u:hunter2@localhost/db?host=db.example":      "sslmode=verify-full",
		"postgres://u:12/hunter2@localhost/db":                   "percent-encode",
		"postgres://u:a@hunter2@localhost/db":                    "percent-encode",
		"postgres://u:hunter2%zz@localhost/db":                   "percent-encode",
		"postgres://u:hunter2@localhost/db?sslmode=perhaps":      "check its options",
		"mysql://u:hunter2@localhost/db":                         "write it as postgres://",
		"host=localhost password=hunter2":                        "write it as postgres://",
	} {
		_, err := poolConfig(url, false)
		if (err == nil) != (refusal == "") || err != nil && (!strings.Contains(err.Error(), refusal) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s: got %v, want a refusal with %q", url, err, refusal)
		}
	}
}

// Errors and logs name the host and the database, so no part of a password may end up there.
func FuzzPasswordInURL(f *testing.F) {
	for _, password := range []string{"hunter2", "a%2Fb", "12/db", "a@b.test", "a?host=b.test", "a#b", "1,b.test"} {
		f.Add(password)
	}
	f.Fuzz(func(t *testing.T, password string) {
		config, err := poolConfig("postgres://u:"+password+"@localhost/db", false)
		if err != nil && !errors.Is(err, errURL) || err == nil && (config.ConnConfig.Host != "localhost" || config.ConnConfig.Database != "db") {
			t.Errorf("%q gives %+v, %v", password, config, err)
		}
	})
}
