package wire

import "testing"

func FuzzGuessOrigin(f *testing.F) {
	for _, seed := range []string{"fwd.example.", "<HTTP://Fwd.Example.:8443/a?b#c>", "//fwd.localhost:80", "ftp://x", "[::1]:8443", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		guessed, err := GuessOrigin(text)
		if err != nil {
			return
		}
		if again, err := ParseOrigin(string(guessed)); err != nil || again != guessed {
			t.Errorf("%q gives %q, which is not canonical", text, guessed)
		}
	})
}
