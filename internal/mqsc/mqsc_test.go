package mqsc

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func statements(t *testing.T, text string) (all []string) {
	for script := NewScript(strings.NewReader(text)); ; {
		statement, err := script.Next()
		if errors.Is(err, io.EOF) {
			return all
		}
		check.OK(t, err)
		if statement.Err != nil {
			statement.Text = statement.Err.Error()
		}
		all = append(all, fmt.Sprint(statement.Line, " ", statement.Text))
	}
}

func TestScriptJoinsLines(t *testing.T) {
	text := "* a comment +\n\nA +\n* inside\n    B('x +\n   y-\n  z');\n" + strings.Repeat("x", MaxCommandBytes+1) + "\nC\nend\nD"
	check.Equal(t, "statements", statements(t, text), []string{"3 A B('x y  z');", "8 the command is longer than 65536 bytes", "9 C"})
}

func TestScriptReadsWhatEditorsSave(t *testing.T) {
	for _, encoding := range []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM), charmap.Windows1252} {
		saved := check.Must(encoding.NewEncoder().String("A +\r\n\tB('Café')\r\nC"))(t)
		check.Equal(t, fmt.Sprint(encoding), statements(t, saved), []string{"1 A B('Café')", "3 C"})
	}
}

func TestParse(t *testing.T) {
	var got []string
	for _, p := range check.Must(Parse("def ql ( q.1 ) descr('It''s, Kept') conname(host(1414)),names(a, 'b') replace ;"))(t) {
		got = append(got, fmt.Sprintf("%s%q", p.Keyword, p.Values))
	}
	check.Equal(t, "parameters", got, []string{"DEF[]", `QL["Q.1"]`, `DESCR["It's, Kept"]`, `CONNAME["HOST(1414)"]`, `NAMES["A" "b"]`, "REPLACE[]"})
}

func TestParseNamesTheMistake(t *testing.T) {
	for command, want := range map[string]string{
		"A B(": "closing parenthesis", "A B('x)": "closing quote", "A B()": "write B(' ')", "A; B": "a line of its own",
		"A B(‘x’)": "curly quote", "A\u00a0B": "non-breaking space", `A B("x")`: "double quote", "A )": "where a keyword should be",
	} {
		_, err := Parse(command)
		check.Fails(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("def ql(a) descr('x''y') conname(h(1)) ;")
	f.Add("a('")
	f.Fuzz(func(t *testing.T, command string) {
		parameters, err := Parse(command)
		if syntax, is := errors.AsType[*SyntaxError](err); err != nil && (!is || syntax.End > len(command)) || err == nil && len(parameters) == 0 {
			t.Fatalf("parameters %v, error %#v", parameters, err)
		}
	})
}

func TestLayoutKeepsItsColumns(t *testing.T) {
	reply := &clusqv1.Reply{Id: "AMQ8409I", Text: "Display Queue details.", Attributes: []object.Value{
		object.Text("QUEUE", "Q"), object.Text("DESCR", "Café\x1b"), object.Text("CLUSTER", ""),
		object.Text("INITQ", strings.Repeat("X", 31)), object.Flag("SHARE", false), object.List("NAMES", "A", "B"),
	}}
	check.Equal(t, "layout", FormatReply(reply), `AMQ8409I: Display Queue details.
   QUEUE(Q)                                DESCR(Café`+"\ufffd"+`)
   CLUSTER( )
   INITQ(XXXXXXXXXXXXXXXXXXXXXXXXXXXXXXX)
   NOSHARE                                 NAMES(A,B)
`)
}
