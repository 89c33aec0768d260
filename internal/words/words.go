// Package words splits a command line as a person would expect, with no shell and so no expansion.
package words

import (
	"errors"
	"strings"
)

// Split cuts at blanks. Single or double quotes keep blanks inside a word, and are dropped.
func Split(line string) (words []string, err error) {
	var (
		word   strings.Builder
		quote  rune
		inWord bool
	)
	for _, c := range line + " " {
		switch {
		case c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, inWord = c, true
		case quote != 0 || c != ' ' && c != '\t':
			word.WriteRune(c)
			inWord = true
		case inWord:
			words, inWord = append(words, word.String()), false
			word.Reset()
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote is not closed")
	}
	return words, nil
}
