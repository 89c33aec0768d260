package mqsc

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Parameter is a keyword, bare or with values in parentheses.
type Parameter struct {
	// Keyword is in upper case.
	Keyword string
	// Values is nil on a bare keyword. Unquoted values are in upper case.
	Values []string
	// Start and End are its offsets in the command.
	Start, End int
}

// SyntaxError is a command that cannot be understood.
type SyntaxError struct {
	// Start and End are the offsets of the bad token.
	Start, End int
	Cause      string
}

func (e *SyntaxError) Error() string { return e.Cause }

// Errorf returns a SyntaxError that points at the parameter.
func (p Parameter) Errorf(format string, args ...any) error {
	hidden := lookalikeIn(strings.Join(p.Values, ""), nonBreakingSpace, oddSpace, invisible)
	return &SyntaxError{Start: p.Start, End: p.End, Cause: fmt.Sprintf(format, args...) + hidden}
}

// Parse splits a command into its parameters, the verb first.
func Parse(command string) ([]Parameter, error) {
	p := parser{text: command}
	var parameters []Parameter
	for p.skip(separators); !p.atEnd(); p.skip(separators) {
		if p.take(';') {
			p.skip(separators + ";")
			if !p.atEnd() {
				if c, _ := utf8.DecodeRuneInString(p.text[p.at:]); lookalikes[c] != "" {
					return nil, p.unexpected("nothing")
				}
				p.token, p.at = p.at, len(p.text)
				return nil, p.errorf("a semicolon ends the command; put the next one on a line of its own")
			}
			break
		}
		parameter, err := p.parameter()
		if err != nil {
			return nil, err
		}
		parameters = append(parameters, parameter)
	}
	if len(parameters) == 0 {
		return nil, p.errorf("the command is empty")
	}
	return parameters, nil
}

const (
	blanks     = " \t\r\n"
	separators = blanks + ","

	keywordCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
)

type parser struct {
	text  string
	at    int
	token int // Where the one that is being read starts.
}

func (p *parser) atEnd() bool { return p.at == len(p.text) }

func (p *parser) skip(set string) {
	p.at = len(p.text) - len(strings.TrimLeft(p.text[p.at:], set))
}

func (p *parser) take(c byte) bool {
	if p.atEnd() || p.text[p.at] != c {
		return false
	}
	p.at++
	return true
}

func (p *parser) errorf(format string, args ...any) error {
	return Parameter{Start: p.token, End: p.at}.Errorf(format, args...)
}

func (p *parser) parameter() (Parameter, error) {
	p.token = p.at
	p.skip(keywordCharacters)
	if p.at == p.token {
		return Parameter{}, p.unexpected("a keyword")
	}
	parameter := Parameter{Keyword: strings.ToUpper(p.text[p.token:p.at]), Start: p.token, End: p.at}
	p.skip(blanks)
	if !p.take('(') {
		return parameter, nil
	}
	for p.skip(separators); !p.take(')'); p.skip(separators) {
		if p.atEnd() {
			return Parameter{}, p.errorf("%s lacks its closing parenthesis", parameter.Keyword)
		}
		value, err := p.value()
		if err != nil {
			return Parameter{}, err
		}
		parameter.Values = append(parameter.Values, value)
	}
	if parameter.Values == nil {
		return Parameter{}, p.errorf("%s() has no value; for a blank, write %[1]s(' ')", parameter.Keyword)
	}
	parameter.End = p.at
	return parameter, nil
}

func (p *parser) value() (string, error) {
	if p.take('\'') {
		return p.quoted()
	}
	start, depth := p.at, 0
	for !p.atEnd() {
		c, size := utf8.DecodeRuneInString(p.text[p.at:])
		switch {
		case c == '\'' || lookalikes[c] != "":
			return "", p.unexpected("a value")
		case depth == 0 && (c == ')' || strings.ContainsRune(separators, c)):
			return fold(p.text[start:p.at]), nil
		case c == '(':
			depth++
		case c == ')':
			depth--
		}
		p.at += size
	}
	return fold(p.text[start:]), nil
}

// fold gives upper case, but turns no letter that a name may not have, such as ı, into one that it may.
func fold(text string) string {
	return strings.Map(func(c rune) rune {
		if upper := unicode.ToUpper(c); c < utf8.RuneSelf || upper >= utf8.RuneSelf {
			return upper
		}
		return c
	}, text)
}

func (p *parser) quoted() (string, error) {
	var value strings.Builder
	for {
		part, _, closed := strings.Cut(p.text[p.at:], "'")
		if !closed {
			p.at = len(p.text)
			return "", p.errorf("a string lacks its closing quote%s", lookalikeIn(p.text, curlyQuote, accent))
		}
		value.WriteString(part)
		p.at += len(part) + 1
		if !p.take('\'') {
			return value.String(), p.endOfString(value.String())
		}
		value.WriteByte('\'')
	}
}

// endOfString refuses text right after a closing quote, since that quote was meant to be inside the string, or to open another.
func (p *parser) endOfString(value string) error {
	c, _ := utf8.DecodeRuneInString(p.text[p.at:])
	if p.atEnd() || strings.ContainsRune(separators+")", c) || lookalikes[c] != "" {
		return nil
	}
	p.token = p.at - 1
	if hint := lookalikeIn(value, curlyQuote, accent); hint != "" {
		return p.errorf("the command's quotes do not pair up%s", hint)
	}
	return p.errorf("a string ends here, and more follows; write a quote inside a string twice, as in 'it''s'")
}

func (p *parser) unexpected(wanted string) error {
	c, size := utf8.DecodeRuneInString(p.text[p.at:])
	p.token, p.at = p.at, p.at+size
	if explanation := lookalikes[c]; explanation != "" {
		return p.errorf("found %s", explanation)
	}
	if p.token == 0 && strings.ContainsRune("*#/", c) {
		return p.errorf("found %q where a command should start; a comment has * in column 1", c)
	}
	// In DESCR('a’) CLUSTER(' b') the string runs on to the next straight quote, and the error shows only there.
	if hint := lookalikeIn(p.text[:p.at], curlyQuote); c == '\'' && hint != "" {
		return p.errorf("the command's quotes do not pair up%s", hint)
	}
	return p.errorf("found %q where %s should be", c, wanted)
}
