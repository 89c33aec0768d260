package mqsc

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Parameter is a keyword, bare or with values in parentheses.
type Parameter struct {
	// Keyword is in upper case.
	Keyword string
	// Values is nil on a bare keyword. Unquoted values are in upper case.
	Values []string
	// End is the offset in the command just after the parameter.
	End int
}

// SyntaxError is a command that cannot be understood.
type SyntaxError struct {
	// End is the offset just after the bad token.
	End   int
	Cause string
}

func (e *SyntaxError) Error() string { return e.Cause }

// Errorf returns a SyntaxError that points at the parameter.
func (p Parameter) Errorf(format string, args ...any) error {
	return &SyntaxError{End: p.End, Cause: fmt.Sprintf(format, args...)}
}

// Parse splits a command into its parameters, the verb first.
func Parse(command string) ([]Parameter, error) {
	p := parser{text: command}
	var parameters []Parameter
	for p.skip(separators); !p.atEnd(); p.skip(separators) {
		if p.take(';') {
			if p.skip(separators + ";"); !p.atEnd() {
				p.at = len(p.text)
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
)

type parser struct {
	text string
	at   int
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
	return Parameter{End: p.at}.Errorf(format, args...)
}

func (p *parser) parameter() (Parameter, error) {
	start := p.at
	p.skip("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789")
	if p.at == start {
		return Parameter{}, p.unexpected("a keyword")
	}
	parameter := Parameter{Keyword: strings.ToUpper(p.text[start:p.at]), End: p.at}
	if p.skip(blanks); !p.take('(') {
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
			return strings.ToUpper(p.text[start:p.at]), nil
		case c == '(':
			depth++
		case c == ')':
			depth--
		}
		p.at += size
	}
	return strings.ToUpper(p.text[start:]), nil
}

func (p *parser) quoted() (string, error) {
	var value strings.Builder
	for {
		part, _, closed := strings.Cut(p.text[p.at:], "'")
		if !closed {
			p.at = len(p.text)
			return "", p.errorf("a string lacks its closing quote")
		}
		value.WriteString(part)
		p.at += len(part) + 1
		if !p.take('\'') {
			return value.String(), nil
		}
		value.WriteByte('\'')
	}
}

// lookalikes come from pasting out of documents, and are hard to see.
var lookalikes = map[rune]string{
	'\u00a0': "a non-breaking space; type a plain one",
	'\u2018': curlyQuote, '\u2019': curlyQuote, '\u201c': curlyQuote, '\u201d': curlyQuote,
	'"': "a double quote; MQSC uses single ones",
	0:   "a zero byte; save the file as UTF-8, or as UTF-16 with a byte-order mark",
}

const curlyQuote = "a curly quote; type a straight one (')"

func (p *parser) unexpected(wanted string) error {
	c, size := utf8.DecodeRuneInString(p.text[p.at:])
	p.at += size
	if explanation := lookalikes[c]; explanation != "" {
		return p.errorf("found %s", explanation)
	}
	return p.errorf("found %q where %s should be", c, wanted)
}
