package command

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
)

var synonyms = map[string]string{
	"DEF": "DEFINE", "ALT": "ALTER", "DIS": "DISPLAY", "STA": "START",
	"Q": "QUEUE", "QL": "QLOCAL", "QR": "QREMOTE", "QA": "QALIAS", "QM": "QMODEL", "QC": "QCLUSTER", "QS": "QSTATUS",
	"CHL": "CHANNEL", "CHS": "CHSTATUS", "LSTR": "LISTENER", "NL": "NAMELIST", "PRO": "PROCESS",
	"REF": "REFRESH", "SEC": "SECURITY", "CHI": "CHINIT", "APS": "APSTATUS", "TPS": "TPSTATUS",
}

// verbs has a parser for each verb and subject.
var verbs = map[string]parsers{
	"DEFINE":  forObjects(parseDefine),
	"ALTER":   forObjects(parseAlter, "QMGR"),
	"DELETE":  with(forObjects(parseDelete, "POLICY"), parsers{"AUTHREC": parseDeleteAuthority}),
	"SET":     {"AUTHREC": parseSetAuthority, "CHLAUTH": parseSetRule, "CLUSAUTH": parseSetClusterRule, "POLICY": parseSetPolicy, "LOG": parseIdle},
	"CLEAR":   {"QLOCAL": parseClear, "TOPICSTR": parseIdle},
	"DISPLAY": with(displayParsers(), parsers{"AUTHREC": parseDisplayAuthority, "CHLAUTH": parseDisplayRules, "CLUSAUTH": parseDisplayClusterRules, "ENTAUTH": parseDisplayEntityAuthority}),
	"PING":    {"QMGR": parsePing, "CHANNEL": parsePingChannel},
	"PURGE":   {"CHANNEL": parseIdle},
	"SUSPEND": {"QMGR": parseSuspend},
	"RESUME":  {"QMGR": parseResume},
	"REFRESH": {"CLUSTER": parseRefresh, "SECURITY": parseRefreshSecurity, "QMGR": parseIdle},
	"RESET":   {"CLUSTER": parseReset, "CHANNEL": parseResetChannel, "QMGR": parseIdle},
	"START":   {"CHANNEL": parseStart, "CHINIT": parseIdle, "LISTENER": parseStartListener, "SERVICE": parseStartService},
	"STOP":    {"CHANNEL": parseStop, "LISTENER": parseStopListener, "SERVICE": parseStopService, "CONN": parseStopConnection},
	"RESOLVE": {"CHANNEL": parseResolve},
}

type parsers = map[string]func(*arguments) (command, error)

func with(some, more parsers) parsers {
	maps.Copy(some, more)
	return some
}

func forObjects(parser func(*arguments) (command, error), more ...string) parsers {
	all := parsers{}
	for _, t := range object.Types {
		if subject, _ := t.Subject(); t != object.Manager && t != object.Policy || slices.Contains(more, subject) {
			all[subject] = parser
		}
	}
	return all
}

func unsupported(what, why string) error {
	return reason.Errorf(reason.NotSupported, "%s is not supported, since %s", what, why)
}

func parse(text string) (command, error) {
	if len(text) > mqsc.MaxCommandBytes {
		return command{}, &mqsc.SyntaxError{Cause: fmt.Sprintf("the command is longer than %d bytes", mqsc.MaxCommandBytes)}
	}
	parameters, err := mqsc.Parse(text)
	if err != nil {
		return command{}, err
	}
	verb := parameters[0]
	verb.Keyword = cmp.Or(synonyms[verb.Keyword], verb.Keyword)
	subjects, known := verbs[verb.Keyword]
	switch {
	case !known:
		return command{}, verb.Errorf("%.40s is not a command%s; commands start with %s", verb.Keyword, suggest(verb.Keyword, maps.Keys(verbs)), listOf(verbs))
	case verb.Values != nil || len(parameters) == 1:
		return command{}, verb.Errorf("%s needs a subject, such as %s", verb.Keyword, listOf(subjects))
	}
	subject := parameters[1]
	subject.Keyword = cmp.Or(synonyms[subject.Keyword], subject.Keyword)
	parser := subjects[subject.Keyword]
	if parser == nil {
		return command{}, subject.Errorf("%s does not take %.40s%s", verb.Keyword, subject.Keyword, suggest(subject.Keyword, maps.Keys(subjects)))
	}
	args := &arguments{title: verb.Keyword + " " + subject.Keyword, subject: subject, rest: parameters[2:]}
	if args.title == "SET POLICY" {
		args.rest = joinRepeats(args.rest)
	}
	demand := demandOf(verb.Keyword, subject, args.rest)
	args.checkRepeats()
	c, err := parser(args)
	if err = cmp.Or(args.err, err, args.checkEmpty(), args.lack); err != nil {
		return command{}, err
	}
	c.title, c.demand = args.title, demand
	return c, nil
}

func listOf[V any](byKeyword map[string]V) string {
	return strings.Join(slices.Sorted(maps.Keys(byKeyword)), ", ")
}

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

// name returns the name in the subject's parentheses.
func (a *arguments) name(family object.Family) string {
	text := a.single(a.subject)
	if err := family.CheckName(text); err != nil {
		a.fail(a.subject, "%v", err)
	}
	return text
}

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
