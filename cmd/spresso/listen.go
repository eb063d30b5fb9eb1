package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fwdnet/spresso/internal/wire"
)

const (
	tlsOff   = "off"
	tlsFiles = "files"
)

// listenFlags say where and how a server is reached.
type listenFlags struct{ origin, address, tls, cert, key string }

func addListenFlags(cmd *cobra.Command) *listenFlags {
	f, flags := &listenFlags{}, cmd.Flags()
	flags.StringVar(&f.origin, "origin", "", "the public `URL` of this server, such as https://example.org (required)")
	flags.StringVar(&f.address, "listen", "", "the `ADDR` to bind (default: the origin's port, or 127.0.0.1:8080 behind a TLS proxy)")
	flags.StringVar(&f.tls, "tls", "", "the TLS `MODE`: files, or off behind a TLS proxy (default: files with --tls-cert, off for an http origin)")
	flags.StringVar(&f.cert, "tls-cert", "", "the certificate chain, a PEM `FILE` that is reloaded when it changes")
	flags.StringVar(&f.key, "tls-key", "", "the certificate's key, a PEM `FILE`")
	return f
}

// settle checks the flags against each other, and fills in those left out.
func (f *listenFlags) settle() (wire.Origin, error) {
	if f.origin == "" {
		return "", errors.New("give --origin, the public address of this server, such as https://example.org or http://app.localhost:8080")
	}
	origin, err := wire.ParseOrigin(f.origin)
	if err != nil {
		return "", fmt.Errorf("--origin: %w", err)
	}
	if f.tls, err = f.tlsMode(origin); err != nil {
		return "", err
	}
	f.address = cmp.Or(f.address, defaultAddress(origin, f.tls))
	if _, port, err := net.SplitHostPort(f.address); err != nil || port == "" || strings.Contains(port, "/") {
		return "", fmt.Errorf("--listen %q must look like :443 or 127.0.0.1:8080", f.address)
	}
	return origin, nil
}

func (f *listenFlags) tlsMode(origin wire.Origin) (string, error) {
	mode, hasFiles := strings.ToLower(f.tls), f.cert != "" || f.key != ""
	switch {
	case mode != "" && mode != tlsOff && mode != tlsFiles:
		return "", fmt.Errorf("--tls must be files or off, not %q", f.tls)
	case mode == tlsOff && hasFiles:
		return "", errors.New("--tls off contradicts --tls-cert and --tls-key; leave out one or the other")
	case mode == tlsFiles || hasFiles:
		if !origin.Secure() {
			return "", fmt.Errorf("the origin %s is plain HTTP; write it with https://, or leave out the TLS flags", origin)
		}
		if f.cert == "" || f.key == "" {
			return "", errors.New("give both --tls-cert and --tls-key")
		}
		return tlsFiles, nil
	case mode == "" && origin.Secure():
		return "", fmt.Errorf("%s needs a certificate: give --tls-cert and --tls-key, or --tls off if a proxy in front does TLS", origin)
	}
	return tlsOff, nil
}

// defaultAddress never exposes plain HTTP, or a localhost name, to the network.
func defaultAddress(origin wire.Origin, mode string) string {
	_, port, _ := net.SplitHostPort(origin.Host())
	switch {
	case !origin.Secure():
		return "127.0.0.1:" + cmp.Or(port, "80")
	case mode == tlsOff:
		return "127.0.0.1:8080"
	case origin.Local():
		return "127.0.0.1:" + cmp.Or(port, "443")
	}
	return ":" + cmp.Or(port, "443")
}
