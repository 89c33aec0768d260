package mqsc

import "strings"

// IsKeyword reports whether text can stand in a command as one keyword, and as nothing more.
func IsKeyword(text string) bool { return text != "" && strings.Trim(text, keywordCharacters) == "" }

// String is the parameter as MQSC. Every value is quoted, so it parses back to what it is, whatever it holds.
func (p Parameter) String() string {
	if p.Values == nil {
		return p.Keyword
	}
	quoted := make([]string, len(p.Values))
	for i, value := range p.Values {
		quoted[i] = strings.ReplaceAll(value, "'", "''")
	}
	return p.Keyword + "('" + strings.Join(quoted, "','") + "')"
}

// Join writes a command. Its keywords must satisfy IsKeyword.
func Join(parameters []Parameter) string {
	words := make([]string, len(parameters))
	for i, p := range parameters {
		words[i] = p.String()
	}
	return strings.Join(words, " ")
}
