package main

import (
	"fmt"
	"net/http"
)

// delegateToDemo is not needed by a real site. On localhost, a site looks for a
// mail domain on its own port. So this server also answers as mail.localhost,
// and delegates to the demo's provider, as any mail domain may.
func delegateToDemo(mux *http.ServeMux, port int) {
	provider := fmt.Sprintf("mail.localhost:%d", port)
	mux.HandleFunc("mail.localhost/.well-known/spresso-info", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"authority": %q}`, provider)
	})
	mux.Handle("mail.localhost/.well-known/spresso-login",
		http.RedirectHandler("http://"+provider+"/.well-known/spresso-login", http.StatusFound))
}
