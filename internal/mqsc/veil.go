package mqsc

import (
	"slices"
	"strings"
)

// SecretKeywords are those whose values are never shown.
var SecretKeywords = []string{"INITKEY", "KEYRPWD", "LDAPPWD", "PASSWORD", "SSLCRYP", "SSLKEYP"}

// Veil puts an asterisk for each byte of a command's secrets, so that offsets still hold. The command need not be well formed.
func Veil(command string) string { return new(veil).cover(command) }

// veil carries its place from one line of a command to the next.
type veil struct {
	word                      []byte
	wordEnded, quoted, hiding bool
}

func (v *veil) cover(text string) string {
	covered := []byte(text)
	for i, c := range covered {
		switch {
		case c == '\'':
			v.quoted = !v.quoted
		case c == ')' && !v.quoted:
			v.hiding, v.word = false, nil
		case c == ' ' || c == '\t':
			v.wordEnded = true
		case v.hiding:
			covered[i] = '*'
		case c == '(': // In a string too, since a stray quote may have opened that.
			v.hiding, v.word = slices.Contains(SecretKeywords, strings.ToUpper(string(v.word))), nil
			v.quoted = v.quoted && !v.hiding
		case strings.IndexByte(keywordCharacters, c) < 0:
			v.word = nil
		case v.wordEnded:
			v.word, v.wordEnded = []byte{c}, false
		default:
			v.word = append(v.word, c)
		}
	}
	return string(covered)
}

// line leaves a continuation character as it is. A comment may be a command that has been put aside.
func (v *veil) line(text string) string {
	if strings.HasPrefix(text, "*") {
		return Veil(text)
	}
	end := len(strings.TrimRight(text, " \t"))
	if end > 0 && (text[end-1] == '+' || text[end-1] == '-') {
		end--
	}
	return v.cover(text[:end]) + text[end:]
}
