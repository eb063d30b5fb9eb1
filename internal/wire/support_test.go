package wire

import (
	"crypto/rsa"
	"encoding/json"
	"math/big"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/testkit"
)

const edKey = `{"kty":"OKP","crv":"Ed25519","x":"vXkJt_slz6eIRwnwpK2E0i3iMHKus_GhP2UeqPWXefE","kid":"k1"}`

func rsaDocument(bits uint) string {
	modulus := new(big.Int).Lsh(big.NewInt(1), bits-1)
	return string(testkit.Must(json.Marshal(Support{RSA: &rsa.PublicKey{N: modulus.SetBit(modulus, 0, 1), E: 65537}})))
}

func supportDocuments() map[string]bool {
	keys := func(listed ...string) string { return `{"keys":[` + strings.Join(listed, ",") + `]}` }
	valid := map[string]bool{}
	for _, text := range []string{
		rsaDocument(2048), rsaDocument(8192), keys(edKey), `{"authority":"id.example"}`,
		keys(`{"kty":"EC","crv":"P-256","x":"?"}`, edKey), `{"later":[1],"keys":[` + edKey + `]}`,
	} {
		valid[text] = true
	}
	for _, text := range []string{
		"", "null", "{}", "[]", "<html>", rsaDocument(2047), rsaDocument(8193), `{"public_key":"text"}`,
		keys(), keys(edKey, edKey), keys(strings.Replace(edKey, "k1", "", 1)), keys(strings.Replace(edKey, "vXkJ", "", 1)),
		`{"authority":"id.example","keys":[` + edKey + `]}`, `{"authority":" "}`,
	} {
		valid[text] = false
	}
	return valid
}

func TestSupportDocuments(t *testing.T) {
	for text, valid := range supportDocuments() {
		if err := json.Unmarshal([]byte(text), new(Support)); (err == nil) != valid {
			t.Errorf("%.200s: got %v, want valid = %t", text, err, valid)
		}
	}
}

func TestWeWriteTheVectorsSupportDocument(t *testing.T) {
	file, provider := readVectors(t)
	sorted := func(data []byte) string {
		var members any
		same(t, "error", json.Unmarshal(data, &members), nil)
		return string(testkit.Must(json.Marshal(members)))
	}
	same(t, "document", sorted(testkit.Must(json.Marshal(provider))), sorted(file.Support))
}

// A site stores documents as it writes them, so it must be able to read them back.
func FuzzSupport(f *testing.F) {
	for text := range supportDocuments() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var first, second Support
		if json.Unmarshal([]byte(text), &first) == nil {
			written := testkit.Must(json.Marshal(first))
			same(t, "error", json.Unmarshal(written, &second), nil)
			same(t, "written again", string(testkit.Must(json.Marshal(second))), string(written))
		}
	})
}
