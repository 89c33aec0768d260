package mqsc

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// lineReader cuts a file into lines of UTF-8, however it was saved. It never waits for
// more than the line that it returns, since tools hold a conversation over a pipe.
type lineReader struct {
	in      *bufio.Reader
	sniffed bool
	// afterCR is set while the last line's ending may still turn out to be CR LF, or CR CR LF.
	afterCR bool
	blanks  int // Empty lines that have been read and not yet returned.
}

// inputLine is a line without its ending.
type inputLine struct {
	text string
	// more is set on each part but the last of a line that is over MaxCommandBytes.
	more bool
	// garbled is set if no one encoding fits, so that text is a guess.
	garbled bool
}

// wideEncoding tells UTF-16 and UTF-32 by their byte-order marks, or by the zero bytes of the first character.
func wideEncoding(in *bufio.Reader) encoding.Encoding {
	start, _ := in.Peek(2) // The next read reports a failure.
	if len(start) < 2 {
		return nil
	}
	little := start[0] == 0xff && start[1] == 0xfe || start[0] != 0 && start[1] == 0
	switch {
	case start[0] == 0 && start[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case start[0] == 0 || start[0] == 0xfe && start[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case !little:
		return nil
	}
	if start, _ = in.Peek(4); bytes.HasSuffix(start[2:], []byte{0, 0}) {
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	}
	return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
}

func (l *lineReader) read() (inputLine, error) {
	if !l.sniffed {
		if wide := wideEncoding(l.in); wide != nil {
			l.in = bufio.NewReader(wide.NewDecoder().Reader(l.in))
		}
		l.sniffed = true
	}
	if err := l.finishEnding(); err != nil {
		return inputLine{}, err
	}
	if l.blanks > 0 {
		l.blanks--
		return inputLine{}, nil
	}
	var raw []byte
	for len(raw) <= MaxCommandBytes {
		c, err := l.in.ReadByte()
		if err != nil && (len(raw) == 0 || !errors.Is(err, io.EOF)) {
			return inputLine{}, err
		}
		if l.afterCR = c == '\r'; err != nil || c == '\n' || l.afterCR {
			return decode(raw), nil
		}
		raw = append(raw, c)
	}
	return inputLine{text: decode(raw).text, more: true}, nil
}

func (l *lineReader) finishEnding() error {
	for l.afterCR {
		c, err := l.in.ReadByte()
		switch {
		case err != nil:
			return err
		case c == '\r':
			l.blanks++
		case c == '\n':
			l.afterCR, l.blanks = false, 0
		default:
			l.afterCR = false
			return l.in.UnreadByte()
		}
	}
	return nil
}

// decode drops a byte-order mark on any line, as files that were joined have several,
// and the Ctrl-Z with which DOS ends a file.
func decode(raw []byte) inputLine {
	raw = bytes.TrimSuffix(bytes.TrimPrefix(raw, []byte("\ufeff")), []byte("\x1a"))
	if utf8.Valid(raw) {
		return inputLine{text: string(raw)}
	}
	var text strings.Builder
	for _, c := range raw {
		text.WriteRune(charmap.Windows1252.DecodeByte(c))
	}
	partlyUTF8 := bytes.ContainsFunc(raw, func(c rune) bool { return c >= utf8.RuneSelf && c != utf8.RuneError })
	return inputLine{text: text.String(), garbled: partlyUTF8 || strings.ContainsRune(text.String(), utf8.RuneError)}
}
