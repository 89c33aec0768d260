package command

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
)

const referenceHead = `# MQSC commands

This page is generated from the parsers in ` + "`internal/command`" + `. It lists every command with its class, and what it takes beside
[attributes](attributes.md) and the columns of a DISPLAY. [MQSC](mqsc.md) has the syntax, and what the commands do.

| Command | Class | Also takes |
|---|---|---|
`

func classOf(g grammar) string {
	types := object.TypesOf(g.subject)
	switch idle, isIdle := idleCommands[g.verb+" "+g.subject]; {
	case isIdle:
		return "does nothing: " + idle.why
	case g.verb == "DISPLAY" && views[g.subject] != nil && views[g.subject].why != "":
		return "finds nothing: " + views[g.subject].why
	case g.verb == "SET" && g.subject == object.Policy.Keyword:
		return "guards: no application can open the queue"
	case g.verb != "DEFINE" && g.verb != "ALTER":
	case len(types) > 1:
		return "by its type"
	case types[0].Class == object.Stored:
		return "stored: " + types[0].Why
	}
	return "acts"
}

func TestTheReferencePageIsCurrent(t *testing.T) {
	page := referenceHead
	for _, verb := range slices.Sorted(maps.Keys(verbs)) {
		for _, subject := range slices.Sorted(maps.Keys(verbs[verb])) {
			g := newGrammar(verb, subject, nil)
			var takes []string
			for _, keyword := range g.keywords() {
				switch {
				case verb != "DISPLAY" && (g.attribute(keyword) != nil || g.attribute(strings.TrimPrefix(keyword, "NO")) != nil) && (verb == "DEFINE" || verb == "ALTER"):
				case g.takesValue(keyword):
					takes = append(takes, keyword+"()")
				case verb != "DISPLAY" || views[subject] != nil && slices.Contains(append(slices.Collect(maps.Keys(views[subject].groups)), "CLUSINFO", "SAVED"), keyword):
					takes = append(takes, keyword)
				}
			}
			page += fmt.Sprintf("| `%s %s` | %s | %s |\n", verb, subject, classOf(g), strings.Join(takes, " "))
		}
	}
	page += "\n## Fields that clusq does not keep\n\nA DISPLAY that asks for one gets it blank, with a notice. A `WHERE` on one fails.\n\n| DISPLAY | Fields |\n|---|---|\n"
	for _, subject := range slices.Sorted(maps.Keys(views)) {
		for _, v := range []*view{views[subject], views[subject].handles} {
			if v == nil || v == queueView {
				continue
			}
			if unkept := slices.DeleteFunc(slices.Clone(v.table.Unkept), v.table.Has); len(unkept) > 0 {
				page += fmt.Sprintf("| `%s%s` | %s |\n", subject, map[bool]string{true: " TYPE(HANDLE)"}[v != views[subject]], strings.Trim(fmt.Sprint(unkept), "[]"))
			}
		}
	}
	check.Golden(t, "../../docs/mqsc-commands.md", page)
}

func TestTheSurveyGathersWhatWouldNotAct(t *testing.T) {
	var survey Survey
	survey.Add("DEFINE QLOCAL(A) MAXDEPTH(5) MONQ(QMGR) STATQ(OFF)", 1)
	check.Equal(t, "the report on what acts, or asks for nothing", survey.Report(), "")
	for i, text := range []string{
		"DEFINE QLOCAL(A) MONQ(HIGH)", "DEFINE QLOCAL(+QMNAME+) STATQ(ON) MONQ(LOW)", "DEFINE TOPIC(T)", "DEFINE QLOCAL(A) MONQ(HIGH) NONSENSE",
		"DEFINE CHANNEL(C) CHLTYPE(RCVR) SSLCIPH(ANY) SCYEXIT('x(y)')", "START CHINIT",
	} {
		survey.Add(text, i+2)
	}
	check.Golden(t, "testdata/survey.golden", survey.Report())
}
