package discovery

import (
	"slices"
	"strings"
	"testing"
)

const handWrittenList = `Domain
# staff
A.test, @b.test; mira@c.test  # and friends
"Lund, Mira" <mira@d.test>, Jo Berg <jo@e.test>

"https://f.test/"	bücher.test.
`

func TestParseList(t *testing.T) {
	want := strings.Fields("a.test b.test c.test d.test e.test f.test xn--bcher-kva.test")
	if got, err := ParseList(handWrittenList); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range []string{"*.corp.test", "corp", "mira@", "corp.test:8443", "192.0.2.1"} {
		if _, err := ParseList("a.test\n\n" + bad); err == nil || !strings.Contains(err.Error(), `line 3: "`+bad) {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}

func FuzzList(f *testing.F) {
	f.Add(handWrittenList)
	f.Fuzz(func(t *testing.T, text string) {
		first, _ := ParseList(text)
		if second, err := ParseList(strings.Join(first, "\n")); err != nil || !slices.Equal(first, second) {
			t.Errorf("%q reads back as %q, %v", first, second, err)
		}
	})
}
