// Package mqsc reads MQSC text and writes results in runmqsc's layout.
// It knows the language's shape, not its vocabulary.
package mqsc

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxCommandBytes bounds a line, and a command with its continuations joined.
const MaxCommandBytes = 64 << 10

// Statement is one command of a script.
type Statement struct {
	Text string
	// Line is where it starts, counted from 1.
	Line int
	// Err is set if the command is too long to be read; Text is then empty.
	Err error
}

// Script splits text into commands. It reads no further than the command that it returns.
type Script struct {
	// Echo, if set, is shown each line as it is read. starts is true on a command's first line.
	Echo func(line string, starts bool)

	reader *bufio.Reader
	line   int
}

// NewScript reads UTF-8, or UTF-16 with a byte-order mark. A line that is not
// valid UTF-8 is taken as Windows-1252.
func NewScript(r io.Reader) *Script {
	decoded := transform.NewReader(r, unicode.BOMOverride(transform.Nop))
	return &Script{reader: bufio.NewReaderSize(decoded, MaxCommandBytes)}
}

// Next returns the next command, or io.EOF at the end of the text or at END, EXIT or QUIT.
func (s *Script) Next() (Statement, error) {
	var (
		statement    Statement
		text         strings.Builder
		continuation byte
	)
	for {
		line, tooLong, err := s.readLine()
		if errors.Is(err, io.EOF) && statement.Line != 0 {
			break
		}
		if err != nil {
			return statement, err
		}
		ignored := strings.HasPrefix(line, "*") || statement.Line == 0 && strings.Trim(line, " \t;\x1a") == "" && !tooLong
		if s.Echo != nil {
			s.Echo(line, !ignored && statement.Line == 0)
		}
		if ignored {
			continue
		}
		if statement.Line == 0 {
			statement.Line = s.line
		}
		if continuation == '+' {
			line = strings.TrimLeft(line, " \t")
		}
		line, continuation = cutContinuation(line)
		if tooLong || text.Len()+len(line) > MaxCommandBytes {
			statement.Err = fmt.Errorf("the command is longer than %d bytes", MaxCommandBytes)
		} else {
			text.WriteString(line)
		}
		if continuation == 0 {
			break
		}
	}
	if statement.Err == nil {
		statement.Text = strings.TrimSpace(text.String())
	}
	if slices.Contains([]string{"END", "EXIT", "QUIT"}, strings.ToUpper(strings.TrimRight(statement.Text, "; \t"))) {
		return Statement{}, io.EOF
	}
	return statement, nil
}

func cutContinuation(line string) (string, byte) {
	line = strings.TrimRight(line, " \t")
	if strings.HasSuffix(line, "+") || strings.HasSuffix(line, "-") {
		return line[:len(line)-1], line[len(line)-1]
	}
	return line, 0
}

// readLine gives only the start of a line that is too long.
func (s *Script) readLine() (line string, tooLong bool, err error) {
	raw, more, err := s.reader.ReadLine()
	if err != nil {
		return "", false, err
	}
	s.line++
	if tooLong = more; tooLong {
		raw = raw[:60]
	}
	line = string(raw)
	for more && err == nil {
		_, more, err = s.reader.ReadLine()
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return "", false, err
	}
	if !utf8.ValidString(line) {
		line, err = charmap.Windows1252.NewDecoder().String(line)
		return line, tooLong, err
	}
	return line, tooLong, nil
}
