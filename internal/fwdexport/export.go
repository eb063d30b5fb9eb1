// Package fwdexport writes what a plain web server needs to be a forwarder:
// FWDdoc, and a configuration each for nginx and Caddy.
package fwdexport

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"
	"unicode"

	"github.com/fwdnet/spresso/internal/wire"
	"github.com/fwdnet/spresso/pin"
)

// The files, within the directory.
const (
	Page  = webRoot + pin.Path
	Nginx = "nginx.conf"
	Caddy = "Caddyfile"

	webRoot = "public"
)

//go:embed *.tmpl
var templates embed.FS

// Config says how the web server is to serve the page.
type Config struct {
	Origin    wire.Origin
	Listen    string // IP:port or :port; by default, the origin's port on every address
	Cert, Key string // by default, nginx reads certbot's files and Caddy gets its own
}

// Write puts the files into dir. If one is there with other contents, it
// writes nothing.
func Write(dir string, config Config) error {
	files, err := render(dir, config)
	if err != nil {
		return err
	}
	var missing []string
	for _, name := range []string{Page, Nginx, Caddy} {
		path := filepath.Join(dir, name)
		switch old, err := os.ReadFile(path); {
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, name)
		case err != nil:
			return err
		case !bytes.Equal(old, files[name]):
			return fmt.Errorf("%s is there with other contents, so nothing was written; move it away or choose another directory", path)
		}
	}
	for _, name := range missing {
		if err := create(filepath.Join(dir, name), files[name]); err != nil {
			return err
		}
	}
	return nil
}

//nolint:gosec // The files are public, and the web server runs as another user.
func create(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Close()); err != nil {
		os.Remove(path) // Half a file would block the next try.
	}
	return err
}

func render(dir string, config Config) (map[string][]byte, error) {
	if !config.Origin.Secure() {
		return nil, errors.New("the origin must start with https://")
	}
	if (config.Cert == "") != (config.Key == "") {
		return nil, errors.New("give both --tls-cert and --tls-key, or neither")
	}
	bind, port, err := listenAddress(config)
	if err != nil {
		return nil, err
	}
	header := pin.Header()
	values := map[string]any{
		"Origin": config.Origin, "Site": net.JoinHostPort(config.Origin.Hostname(), port),
		"Bind": bind, "Port": port, "Listen": net.JoinHostPort(bind, port),
		"Path": pin.Path, "Header": header, "ContentType": header.Get("Content-Type"),
		"HSTS": "max-age=63072000", "Inert": "default-src 'none'; sandbox",
	}
	header.Del("Content-Type") // nginx would send two.
	for name, path := range map[string]string{"Root": filepath.Join(dir, webRoot), "Cert": config.Cert, "Key": config.Key} {
		if values[name], err = configPath(path); err != nil {
			return nil, err
		}
	}

	files := map[string][]byte{Page: []byte(pin.FWDdoc())}
	for _, name := range []string{Nginx, Caddy} {
		var text bytes.Buffer
		if err := template.Must(template.ParseFS(templates, name+".tmpl")).Execute(&text, values); err != nil {
			return nil, err
		}
		files[name] = text.Bytes()
	}
	return files, nil
}

func listenAddress(config Config) (bind, port string, err error) {
	if config.Listen == "" {
		return "", cmp.Or((&url.URL{Host: config.Origin.Host()}).Port(), "443"), nil
	}
	bind, port, err = net.SplitHostPort(config.Listen)
	ip, ipErr := netip.ParseAddr(cmp.Or(bind, "::"))
	number, portErr := strconv.ParseUint(port, 10, 16)
	if errors.Join(err, ipErr, portErr) != nil || ip.Zone() != "" || number == 0 {
		return "", "", fmt.Errorf("--listen %.80q must look like :443 or 192.0.2.1:443", config.Listen)
	}
	return bind, port, nil
}

// configPath returns an absolute path that is plain text to both servers when
// it stands in quotes. Neither can escape all that it treats as special.
func configPath(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	path, err := filepath.Abs(path)
	path = filepath.ToSlash(path)
	if strings.ContainsAny(path, `"\${}*?[]`) || strings.ContainsFunc(path, unicode.IsControl) {
		return "", fmt.Errorf(`a web server would misread the path %q; choose one without " \ $ { } * ? [ ] or control characters`, path)
	}
	return path, err
}
