package rp_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/fwdnet/spresso/rp"
	"github.com/fwdnet/spresso/store/bolt"
)

// A site behind a TLS proxy, with one protected page. A site that you can run is in examples/gosite.
func Example() {
	db, err := bolt.Open("spresso.db")
	if err != nil {
		log.Fatal(err)
	}
	login, err := rp.New(context.Background(), rp.Config{Origin: "https://shop.example", Trust: "trust.txt", Store: db})
	if err != nil {
		log.Fatal(err)
	}
	account := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := rp.UserFrom(r.Context())
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "Hello,", user.Email)
	})

	mux := http.NewServeMux()
	mux.Handle("/spresso/", login)
	mux.Handle("/account", login.Require(account))
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", mux))
}
