package mqsc

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Mistake is the place of a syntax error in a script.
type Mistake struct {
	Line int
	// before and token are the line's text up to the mistake, and the mistake. Both are empty if it is the whole command.
	before, token string
}

// Locate finds the token that the response to the statement refuses. The reply ends with the command up to that token.
func (s Statement) Locate(response *clusqv1.CommandResponse) Mistake {
	var upTo string
	for _, reply := range response.GetReplies() {
		upTo = reply.GetText()[strings.LastIndexByte(reply.GetText(), '\n')+1:]
	}
	start, end := 0, 0
	parameters, err := Parse(s.Text)
	s.Text = Veil(s.Text)
	if syntax, malformed := errors.AsType[*SyntaxError](err); malformed {
		start, end = syntax.Start, syntax.End
	} else if at := slices.IndexFunc(parameters, func(p Parameter) bool { return s.Text[:p.End] == upTo }); at >= 0 {
		start, end = parameters[at].Start, parameters[at].End
	}
	if s.Err != nil || start == end {
		return Mistake{Line: s.Line}
	}
	var in piece
	for _, next := range s.pieces {
		if next.offset > start {
			end = min(end, next.offset)
			break
		}
		in = next
	}
	return Mistake{Line: in.line, before: s.Text[in.offset:start], token: s.Text[start:end]}
}

// Format shows the line with the token underlined. file may be empty.
func (m Mistake) Format(file string) string {
	const maxBefore, maxToken = 60, 40
	place := fmt.Sprintf("line %d", m.Line)
	if file != "" {
		place = file + ", " + place
	}
	if m.token == "" {
		return Printable("The command starts at "+place+".") + "\n"
	}
	before, token := []rune(strings.ReplaceAll(m.before, "\t", " ")), fmt.Sprintf("%.*s", maxToken, m.token)
	if len(before) > maxBefore {
		before = append([]rune("..."), before[len(before)-maxBefore:]...)
	}
	lead := "At " + place + ": " + string(before)
	return Printable(lead+token) + "\n" + strings.Repeat(" ", utf8.RuneCountInString(lead)) + strings.Repeat("^", utf8.RuneCountInString(token)) + "\n"
}
