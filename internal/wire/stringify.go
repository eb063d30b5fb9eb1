package wire

import "fmt"

// stringify writes an object of strings, given as name, value, name, value…,
// exactly as JavaScript's JSON.stringify does. encoding/json always escapes
// U+2028 and U+2029, so it can't produce the bytes that are signed.
func stringify(members ...string) []byte {
	out := append(make([]byte, 0, 768), '{') // room for a usual statement
	for i := 0; i+1 < len(members); i += 2 {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(appendQuoted(out, members[i]), ':')
		out = appendQuoted(out, members[i+1])
	}
	return append(out, '}')
}

var shortEscapes = [...]byte{'\b': 'b', '\t': 't', '\n': 'n', '\f': 'f', '\r': 'r', '"': '"', '\\': '\\', 0xff: 0}

func appendQuoted(out []byte, text string) []byte {
	out = append(out, '"')
	for _, c := range []byte(text) {
		switch {
		case shortEscapes[c] != 0:
			out = append(out, '\\', shortEscapes[c])
		case c < ' ':
			out = fmt.Appendf(out, `\u%04x`, c)
		default:
			out = append(out, c)
		}
	}
	return append(out, '"')
}
