package command

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
)

// arguments is a command's parameters. A parser takes those that it knows; any that are left are errors.
type arguments struct {
	title   string
	subject mqsc.Parameter
	rest    []mqsc.Parameter
	asked   []string // For suggestions.
	err     error    // The first that was met.
	lack    error    // Reported last, since a parameter that is left over may explain it.
}

func (a *arguments) fail(at mqsc.Parameter, format string, args ...any) {
	a.err = cmp.Or(a.err, at.Errorf(format, args...))
}

// missing complains of an absent parameter, unless one is left over that may be its misspelling.
func (a *arguments) missing(format string, args ...any) {
	a.lack = cmp.Or(a.lack, a.subject.Errorf(format, args...))
}

func (a *arguments) checkRepeats() {
	seen := map[string]bool{}
	for _, p := range a.rest {
		// In DISPLAY a keyword may both select rows, with a value, and ask for a column.
		key := fmt.Sprint(p.Keyword, p.Values == nil)
		if seen[key] {
			a.fail(p, "%s is given twice; keep one", p.Keyword)
		}
		seen[key] = true
	}
}

func (a *arguments) checkEmpty() error {
	if len(a.rest) == 0 {
		return nil
	}
	p := a.rest[0]
	if slices.Contains(a.asked, p.Keyword) && p.Values == nil {
		return p.Errorf("%s needs a value in parentheses", p.Keyword)
	}
	if slices.Contains(a.asked, p.Keyword) {
		return p.Errorf("%s takes no value here", p.Keyword)
	}
	return p.Errorf("%s does not take %.40s%s", a.title, p.Keyword, suggest(p.Keyword, slices.Values(a.asked)))
}

func (a *arguments) take(keyword string, valued bool) (mqsc.Parameter, bool) {
	a.asked = append(a.asked, keyword)
	at := slices.IndexFunc(a.rest, func(p mqsc.Parameter) bool { return p.Keyword == keyword && (p.Values != nil) == valued })
	if at < 0 {
		return mqsc.Parameter{}, false
	}
	p := a.rest[at]
	a.rest = slices.Delete(a.rest, at, at+1)
	return p, true
}

func (a *arguments) bare(keyword string) bool {
	_, given := a.take(keyword, false)
	return given
}

// flag takes KEYWORD or NOKEYWORD.
func (a *arguments) flag(keyword string) (on, given bool) {
	on = a.bare(keyword)
	p, off := a.take("NO"+keyword, false)
	if on && off {
		a.fail(p, "%s and NO%[1]s contradict each other; keep one", keyword)
	}
	return on, on || off
}

func (a *arguments) single(p mqsc.Parameter) string {
	if len(p.Values) != 1 {
		a.fail(p, "%s takes one value in parentheses", p.Keyword)
		return ""
	}
	return strings.TrimRight(p.Values[0], " ")
}

// text returns "" if the parameter is absent.
func (a *arguments) text(keyword string) string {
	if p, given := a.take(keyword, true); given {
		return a.single(p)
	}
	return ""
}

// word returns one of words, or "" if the parameter is absent.
func (a *arguments) word(keyword string, words ...string) string {
	p, given := a.take(keyword, true)
	if !given {
		return ""
	}
	word := strings.ToUpper(a.single(p))
	if !slices.Contains(words, word) {
		a.fail(p, "%s takes %s, not %.40q", keyword, strings.Join(words, ", "), word)
	}
	return word
}

// required is word for a parameter that must be given.
func (a *arguments) required(keyword string, words ...string) {
	if a.word(keyword, words...) == "" {
		a.missing("%s needs a %s: %s", a.title, keyword, strings.Join(words, ", "))
	}
}

// ignoresState reports whether an object that is already as the command would leave it is no error.
func (a *arguments) ignoresState() bool { return a.word("IGNSTATE", "YES", "NO") == "YES" }

// number returns absent if the parameter is.
func (a *arguments) number(keyword string, lowest, highest, absent int) int {
	p, given := a.take(keyword, true)
	if !given {
		return absent
	}
	number, err := strconv.Atoi(strings.TrimSpace(a.single(p)))
	if err != nil || number < lowest || number > highest {
		a.fail(p, "%s takes a number from %d to %d", keyword, lowest, highest)
	}
	return number
}

// columns takes the bare keywords that choose among a row's attributes. With none of them, or ALL, it keeps everything.
func (a *arguments) columns(always int, optional ...string) func([]object.Value) []object.Value {
	asked := slices.DeleteFunc(optional, func(keyword string) bool { return !a.bare(keyword) })
	all := a.bare("ALL") || len(asked) == 0
	return func(row []object.Value) []object.Value {
		return append(row[:always:always], slices.DeleteFunc(row[always:], func(v object.Value) bool { return !all && !slices.Contains(asked, v.GetName()) })...)
	}
}

// name returns the name in the subject's parentheses.
func (a *arguments) name(family object.Family) string {
	text := a.single(a.subject)
	if err := family.CheckName(text); err != nil {
		a.fail(a.subject, "%v", err)
	}
	return text
}

// plainName is name for a cluster or a connection, which are of no family but have names like a queue manager's.
func (a *arguments) plainName() string { return a.name(object.Managers) }

// pattern is like name, but allows an asterisk at the end.
func (a *arguments) pattern() name.Pattern {
	text := a.single(a.subject)
	if stem := strings.TrimSuffix(text, "*"); text != "*" {
		if err := name.Check(stem, name.MaxLength); err != nil {
			a.fail(a.subject, "%v", err)
		}
	}
	return name.Pattern(text)
}

func (a *arguments) noName() {
	if a.subject.Values != nil {
		a.fail(a.subject, "%s takes no name", a.title)
	}
}
