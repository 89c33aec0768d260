// Package mqsc reads MQSC text and writes results in runmqsc's layout.
// It knows the language's shape, not its vocabulary.
package mqsc

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxCommandBytes bounds a line, and a command with its continuations joined.
const MaxCommandBytes = 64 << 10

var (
	errTooLong    = fmt.Errorf("the command is longer than %d bytes", MaxCommandBytes)
	errUnfinished = errors.New("the input ends after a continuation character, so the command is not run; add the rest, or remove the last + or -")
)

// Statement is one command of a script.
type Statement struct {
	Text string
	// Line is where it starts, counted from 1.
	Line int
	// Err is set if the command must not be run. Text is then as much as is worth showing.
	Err error

	pieces []piece
}

// piece is the part of a statement's text that one line gave.
type piece struct{ offset, line int }

// Script splits text into commands. It reads no further than the command that it returns.
type Script struct {
	// Echo, if set, is shown each line as it is read, less its secrets. starts is true on a command's first line.
	Echo func(line string, starts bool)
	// BeforeRead, if set, is called whenever the input so far is used up, and more may be long in coming. Its error ends the script.
	BeforeRead func() error

	read func(continued bool) (inputLine, error)
	line int
	veil veil
	// A command that is too long is refused before it has all been read. Then the next call
	// skips the rest of its line, if midLine is set, and the lines that continue it.
	skipping, midLine bool
	continuation      byte // The + or - that ended the last line of a command, or 0.
}

// NewScript reads UTF-8, UTF-16 or UTF-32, with lines that end in LF, CR LF or CR.
// A line that is not valid UTF-8 is taken as Windows-1252.
func NewScript(r io.Reader) *Script {
	const bufferBytes = 32 << 10
	s := &Script{}
	lines := &lineReader{in: bufio.NewReaderSize(announcedReader{r, s}, bufferBytes)}
	s.read = func(bool) (inputLine, error) { return lines.read() }
	return s
}

type announcedReader struct {
	io.Reader
	script *Script
}

func (r announcedReader) Read(data []byte) (int, error) {
	if r.script.BeforeRead != nil {
		if err := r.script.BeforeRead(); err != nil {
			return 0, err
		}
	}
	return r.Reader.Read(data)
}

// NewTypedScript takes its lines from prompt. An error from that drops the command that was being typed.
func NewTypedScript(prompt func(continued bool) (string, error)) *Script {
	return &Script{read: func(continued bool) (inputLine, error) {
		line, err := prompt(continued)
		return inputLine{text: line}, err
	}}
}

// TakeLine returns the next line, which is then neither run nor echoed.
func (s *Script) TakeLine() (string, error) {
	first, err := s.read(false)
	s.line, s.midLine = s.line+1, first.more
	if err == nil {
		err = s.finishLine()
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return first.text, err
}

func (s *Script) finishLine() error {
	for s.midLine {
		part, err := s.read(true)
		s.midLine = part.more
		if err != nil {
			return err
		}
	}
	return nil
}

// Next returns the next command, or io.EOF at the end of the text or at END, EXIT or QUIT.
func (s *Script) Next() (Statement, error) {
	if err := s.skipRefused(); err != nil {
		return Statement{}, err
	}
	var (
		statement Statement
		text      strings.Builder
	)
	for s.continuation = 0; statement.Line == 0 || s.continuation != 0; {
		next, err := s.nextLine()
		if errors.Is(err, io.EOF) && statement.Line != 0 {
			statement.Err = errUnfinished
			break
		}
		if err != nil {
			return Statement{}, err
		}
		line := next.text
		statement.Line = cmp.Or(statement.Line, s.line)
		if s.continuation == '+' || text.Len() == 0 {
			line = strings.TrimLeft(line, " \t")
		}
		line, err = s.cutContinuation(line)
		if next.garbled {
			err = fmt.Errorf("line %d is neither all UTF-8 nor all Windows-1252; type its accented letters again, and save the file as UTF-8", s.line)
		}
		if s.midLine || text.Len()+len(line) > MaxCommandBytes {
			s.skipping = true
			return Statement{Line: statement.Line, Err: errTooLong}, nil
		}
		statement.Err = cmp.Or(statement.Err, err)
		if line != "" {
			statement.pieces = append(statement.pieces, piece{text.Len(), s.line})
			text.WriteString(line)
		}
	}
	statement.Text = strings.TrimRight(text.String(), " \t")
	if statement.Err == nil && slices.Contains([]string{"END", "EXIT", "QUIT"}, strings.ToUpper(strings.TrimRight(statement.Text, "; \t"))) {
		return Statement{}, io.EOF
	}
	return statement, nil
}

// nextLine passes over comments and blank lines, in the middle of a command too.
func (s *Script) nextLine() (inputLine, error) {
	const shownOfLongLine = 60
	for {
		continued := s.continuation != 0
		next, err := s.read(continued)
		if err != nil {
			return inputLine{}, err
		}
		line, more := next.text, next.more
		s.line, s.midLine = s.line+1, more
		content := strings.TrimSpace(line)
		ignored := strings.HasPrefix(line, "*") || !more && (content == "" || !continued && strings.Trim(content, "; \t") == "")
		if !continued {
			s.veil = veil{}
		}
		if s.Echo != nil && more {
			s.Echo(fmt.Sprintf("%.*s...", shownOfLongLine, s.veil.line(line)), !ignored && !continued)
		} else if s.Echo != nil {
			s.Echo(s.veil.line(line), !ignored && !continued)
		}
		if !ignored {
			return next, nil
		}
		if err := s.finishLine(); err != nil {
			return inputLine{}, err
		}
	}
}

// cutContinuation takes a + or - for what it is even before an odd space, lest the lines after it run by themselves.
func (s *Script) cutContinuation(line string) (string, error) {
	line, s.continuation = strings.TrimRight(line, " \t"), 0
	visible := strings.TrimRightFunc(line, unicode.IsSpace)
	if !strings.HasSuffix(visible, "+") && !strings.HasSuffix(visible, "-") {
		return line, nil
	}
	s.continuation = visible[len(visible)-1]
	if last, _ := utf8.DecodeLastRuneInString(line); lookalikes[last] != "" {
		return visible[:len(visible)-1], fmt.Errorf("after the %c on line %d is %s", s.continuation, s.line, lookalikes[last])
	}
	return visible[:len(visible)-1], nil
}

func (s *Script) skipRefused() (err error) {
	for s.skipping && (s.midLine || s.continuation != 0) {
		var line inputLine
		if s.midLine {
			line, err = s.read(true)
			s.midLine = line.more
		} else {
			line, err = s.nextLine()
		}
		if err != nil {
			break
		}
		if strings.TrimSpace(line.text) != "" {
			_, _ = s.cutContinuation(line.text) // The command has been refused already.
		}
	}
	s.skipping = false
	return err
}
