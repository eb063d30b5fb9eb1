package wire

import (
	"crypto/subtle"
	"encoding/base64"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/fwdnet/spresso/internal/testkit"
)

type vector struct {
	Name         string
	Site         Origin `json:"rp_origin"`
	Email        Address
	Forwarders   string `json:"forwarder_domain"`
	TagKey       []byte `json:"tag_key"`
	IAKey        []byte `json:"ia_key"`
	TagPlaintext string `json:"tag_plaintext"`
	SignedBytes  string `json:"signed_bytes"`
	Tag, IA, EIA string
	Shares       []string
}

type vectorFile struct {
	About   string
	Support json.RawMessage `json:"support_document"`
	Cases   []vector
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %#v\nwant %#v", what, got, want)
	}
}

func readVectors(t testing.TB) (file vectorFile, provider Support) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(string(testkit.Must(os.ReadFile("testdata/vectors.json")))))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&file); err != nil || len(file.Cases) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	if err := json.Unmarshal(file.Support, &provider); err != nil {
		t.Fatal(err)
	}
	return file, provider
}

func (v vector) request() Request {
	return Request{Tag: v.Tag, Email: v.Email, IAKey: Key(v.IAKey), Forwarders: strings.Split(v.Forwarders, ",")}
}

func (v vector) assertion() Assertion {
	return testkit.Must(OpenAssertion(testkit.Must(ParseBox(v.EIA)), Key(v.IAKey)))
}

func TestVectors(t *testing.T) {
	file, provider := readVectors(t)
	for _, v := range file.Cases {
		t.Run(v.Name, func(t *testing.T) {
			same(t, "origin", testkit.Must(ParseOrigin(string(v.Site))), v.Site)
			same(t, "address", testkit.Must(ParseAddress(string(v.Email))), v.Email)

			tag := testkit.Must(ParseBox(v.Tag))
			same(t, "tag", tag.String(), v.Tag)
			same(t, "opened tag", string(testkit.Must(tag.Open(Key(v.TagKey)))), v.TagPlaintext)
			nonce := testkit.Must(base64.StdEncoding.DecodeString(strings.Split(v.TagPlaintext, `"`)[3]))
			same(t, "our plaintext", string(tagPlaintext(Key(nonce), v.Site)), v.TagPlaintext)

			statement := Statement{Tag: v.Tag, Email: string(v.Email), Forwarders: v.Forwarders}
			same(t, "signed bytes", string(statement.signedBytes()), v.SignedBytes)
			same(t, "opened EIA", string(testkit.Must(testkit.Must(ParseBox(v.EIA)).Open(Key(v.IAKey)))), v.IA)
			same(t, "our IA", string(testkit.Must(json.Marshal(v.assertion()))), v.IA)
			same(t, "verdict", v.assertion().Verify(v.request(), provider), nil)

			if strings.Contains(v.Forwarders, ",") {
				joined := make([]byte, len(v.EIA))
				for _, share := range v.Shares {
					subtle.XORBytes(joined, joined, testkit.Must(base64.StdEncoding.DecodeString(strings.TrimPrefix(share, "share:"))))
				}
				same(t, "joined shares", string(joined), v.EIA)
			}
		})
	}
}

func TestAnyChangeBreaksAVector(t *testing.T) {
	file, provider := readVectors(t)
	for name, change := range map[string]func(*Request, *Assertion){
		"tag":             func(r *Request, _ *Assertion) { r.Tag += " " },
		"address":         func(r *Request, _ *Assertion) { r.Email = "x" + r.Email },
		"forwarder":       func(r *Request, _ *Assertion) { r.Forwarders[0] = "other.example" },
		"more forwarders": func(r *Request, _ *Assertion) { r.Forwarders = append(r.Forwarders, "other.example") },
		"attributes":      func(_ *Request, a *Assertion) { a.Attributes = "{}" },
		"signature":       func(_ *Request, a *Assertion) { a.Signature[9] ^= 1 },
		"no signature":    func(_ *Request, a *Assertion) { a.Signature = nil },
		"unknown key":     func(_ *Request, a *Assertion) { a.KeyID = "k2" },
		"the other key":   func(_ *Request, a *Assertion) { a.KeyID = map[string]string{"": "k1", "k1": ""}[a.KeyID] },
	} {
		for _, v := range file.Cases {
			request, assertion := v.request(), v.assertion()
			change(&request, &assertion)
			if assertion.Verify(request, provider) == nil {
				t.Errorf("%s verifies after the change %q", v.Name, name)
			}
		}
	}
}

func TestWithoutTheSplitOnlyTheFirstForwarderIsSigned(t *testing.T) {
	file, provider := readVectors(t)
	provider.Features = nil
	for _, v := range file.Cases {
		request := v.request()
		request.Forwarders = []string{request.Forwarders[0], "two.example"}
		same(t, v.Name, v.assertion().Verify(request, provider) == nil, v.Shares == nil)
	}
}
