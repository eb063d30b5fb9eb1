//go:build e2e

package browser

import (
	"crypto/sha256"
	"encoding/json"
	"os"
	"path/filepath"
)

// firefoxExtensionHost takes the place of the random one that each profile picks.
const firefoxExtensionHost = "00000000-0000-4000-8000-000000000001"

// ExtensionURL returns the address of a file in the browser's extension.
func (b *Browser) ExtensionURL(file string) string {
	if b.engine == Firefox {
		return "moz-extension://" + firefoxExtensionHost + "/" + file
	}
	// Chromium names an unpacked extension by a digest of its path, in the digits a to p.
	digest := sha256.Sum256([]byte(b.absolute(b.extension)))
	var id []byte
	for _, octet := range digest[:16] {
		id = append(id, 'a'+octet>>4, 'a'+octet&15)
	}
	return "chrome-extension://" + string(id) + "/" + file
}

// extensionHosts returns the value of Firefox's extensions.webextensions.uuids.
func (b *Browser) extensionHosts() string {
	var manifest struct {
		Settings struct{ Gecko struct{ ID string } } `json:"browser_specific_settings"`
	}
	content, err := os.ReadFile(filepath.Join(b.extension, "manifest.json"))
	b.check(err)
	b.check(json.Unmarshal(content, &manifest))
	hosts, err := json.Marshal(object{manifest.Settings.Gecko.ID: firefoxExtensionHost})
	b.check(err)
	return string(hosts)
}
