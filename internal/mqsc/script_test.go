package mqsc

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestEveryWayOfSavingGivesTheSameCommands(t *testing.T) {
	const clean = "* Zürich\nA('Café, 5 €') +\n* inside\n B\n\nC('x-\n y')\n"
	for name, saveAs := range map[string]encoding.Encoding{
		"UTF-8": utf16.UTF8, "UTF-8 with a mark": utf16.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16LE with a mark": utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), "UTF-16LE": utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM),
		"UTF-16BE with a mark": utf16.UTF16(utf16.BigEndian, utf16.UseBOM), "UTF-16BE": utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM),
		"UTF-32LE": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32BE": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, ending := range []string{"\n", "\r\n", "\r", "\r\r\n", " \t\r\n"} {
			text := strings.ReplaceAll(clean, "\n", ending)
			for _, text := range []string{text, strings.TrimSuffix(text, ending), text + "\x1a", text + ending + " " + ending} {
				saved := check.Must(saveAs.NewEncoder().String(text))(t)
				check.Equal(t, name+": "+Printable(text), statements(t, saved), []string{"2 A('Café, 5 €') B", "6 C('x y')"})
			}
		}
	}
	check.Equal(t, "files joined", statements(t, "\ufeffA('é')\n\ufeffB\nC('\xe9')"), []string{"1 A('é')", "2 B", "3 C('é')"})
}

func TestADoubtfulCommandIsRefusedWhole(t *testing.T) {
	for text, because := range map[string]string{
		"A('é \xe9') +\nB\nC":     "line 1 is neither all UTF-8 nor all Windows-1252",
		"A +\nB('\x81')\nC":       "line 2 is neither",
		"A +\u00a0\nB\nC":         "after the + on line 1 is a non-breaking space",
		"A +\n" + long + "\nC":    "longer than",
		long + long + " +\nB\nC":  "longer than",
		manyLines + "B\n* c\n\nC": "longer than",
	} {
		got := statements(t, text)
		check.Equal(t, "statements", len(got), 2)
		check.Contains(t, got[0], "1 ", because)
		check.Equal(t, "the next command, "+got[1], strings.HasSuffix(got[1], " C"), true)
	}
	check.Contains(t, statements(t, "A +\n")[0], "ends after a continuation")
	check.Equal(t, "after comments", statements(t, "* é \xe9\n*"+long+"+\nA"), []string{"3 A"})
}

var (
	long      = strings.Repeat("x", MaxCommandBytes+1)
	manyLines = strings.Repeat("12345678 +\n", MaxCommandBytes/8)
)

// A tool that keeps a pipe open must have its answer before it writes more.
func TestNothingIsReadBeyondTheCommand(t *testing.T) {
	for text, want := range map[string]error{"A B\n": nil, "A B\r": nil, "A +\nB\r\n": nil, "A\x00 \x00B\x00\n\x00": nil, long: errTooLong, manyLines: errTooLong} {
		statement, err := NewScript(io.MultiReader(strings.NewReader(text), iotest.ErrReader(errors.New("it read on")))).Next()
		check.OK(t, err)
		check.Equal(t, "refusal", statement.Err, want)
	}
}

func TestAMistakeIsShownOnItsOwnLine(t *testing.T) {
	statement := check.Must(NewScript(strings.NewReader("\nA B(1) +\n* note\n\tC('é') D(2) +\nE")).Next())(t)
	response := &clusqv1.CommandResponse{Replies: []*clusqv1.Reply{{Text: "Syntax error.\nA B(1) C('é') D(2)"}}}
	check.Equal(t, "place", statement.Locate(response).Format("f"), "At f, line 4: C('é') D(2)\n                     ^^^^\n")
}

func TestQuotesThatDoNotPairAreExplained(t *testing.T) {
	for command, want := range map[string]string{
		"A B('it's')": "write a quote inside a string twice", "A B('x'y)": "more follows", "A B('x’) C('y')": "curly quote", "A B('x’) C(' ')": "curly quote",
		"A B('x’)": "curly quote", "A B('x'\u00a0)": "non-breaking space", "A B(x\u200b)": "invisible", "A B \u2013": "typographic dash",
	} {
		_, err := Parse(command)
		check.Fails(t, err, want)
	}
}

func TestFoldingMakesNoNameValid(t *testing.T) {
	check.Equal(t, "values", check.Must(Parse("a(café, sıſ)"))(t)[0].Values, []string{"CAFÉ", "Sıſ"})
}

func FuzzScript(f *testing.F) {
	for _, seed := range []string{
		"* c\nA +\n* c\n B('x-\n y');\nEND\nC", "\xff\xfeA\x00+\x00\r\x00\n\x00\x00\xd8", "\x00\x00\xfe\xff\x00\x00\x00A", "\xef\xbb\xbfA\r\r\nB\rC\x1a",
		"A B(‘x’) +\u00a0\n;", "A('\xe9é') -\n\n\t-\n)", "+\n-\n;\n", "A B(c(d,'e')) \x1b[0m",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		script := NewScript(strings.NewReader(text))
		script.Echo = func(line string, _ bool) {
			check.Equal(t, "controls in an echo", strings.ContainsFunc(strings.TrimSuffix(FormatEcho(1, line), "\n"), obeyed), false)
		}
		for last := 0; ; {
			statement, err := script.Next()
			if errors.Is(err, io.EOF) {
				return
			}
			check.OK(t, err)
			if statement.Line <= last || len(statement.Text) > MaxCommandBytes || !utf8.ValidString(statement.Text) {
				t.Fatalf("after line %d came %+v", last, statement)
			}
			if last = statement.Line; statement.Locate(nil).Line < last || statement.Locate(nil).Format("") == "" {
				t.Fatalf("%+v has its mistake at %+v", statement, statement.Locate(nil))
			}
			if parameters, err := Parse(statement.Text); err == nil {
				check.Equal(t, "written and read again", Join(check.Must(Parse(Join(parameters)))(t)), Join(parameters))
			}
		}
	})
}

func obeyed(c rune) bool { return unicode.IsControl(c) && c != '\t' }
