package command

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
)

const helpFooter = `
Put ? after the start of a command to see what may follow: DEFINE QLOCAL ? or DEFINE QLOCAL(Q) MAXDEPTH ?
A + at the end of a line continues the command. On a terminal, Tab completes a word. END leaves.
`

// HelpTopic reports whether text asks for help, with ? at its end or HELP at its start, and returns the rest of it.
func HelpTopic(text string) (topic string, asks bool) {
	if first, rest, _ := strings.Cut(text, " "); strings.EqualFold(first, "HELP") || first == "?" {
		return strings.TrimSpace(rest), true
	}
	topic, asks = strings.CutSuffix(text, "?")
	topic = strings.TrimRight(topic, " \t(")
	if _, err := mqsc.Parse(topic); err != nil {
		return "", false // The question mark may be in a string that was left open.
	}
	return topic, asks
}

// Help describes what may follow the start of a command.
func Help(topic string) string {
	typed, _ := mqsc.Parse(topic) // Then it lists the commands.
	if len(typed) == 0 {
		return "The commands are:\n" + subjectsOf(slices.Sorted(maps.Keys(verbs))...) + helpFooter
	}
	verb := canonical(typed[0].Keyword)
	if verbs[verb] == nil {
		return fmt.Sprintf("There is no help on %.40s%s. ", verb, name.Suggest(verb, maps.Keys(verbs))) + Help("")
	}
	if len(typed) == 1 || verbs[verb][canonical(typed[1].Keyword)] == nil {
		return verb + " takes one of these:\n" + subjectsOf(verb)
	}
	g := newGrammar(verb, typed[1].Keyword, typed[2:])
	keywords, last := g.keywords(), typed[len(typed)-1]
	if len(typed) > 2 && last.Values == nil && slices.Contains(keywords, last.Keyword) {
		return g.describe(last.Keyword)
	}
	title := g.verb + " " + g.subject
	if g.needsName() {
		title += "(name)"
	}
	if len(keywords) == 0 {
		return title + " takes nothing more.\n"
	}
	for i, keyword := range keywords {
		if g.takesValue(keyword) {
			keywords[i] += "()"
		}
	}
	if selector := strings.TrimSuffix(keywords[0], "()"); len(keywords) == 1 && (selector == "CHLTYPE" || selector == "AUTHTYPE") {
		return title + " takes a " + selector + ", which decides the rest:\n" + wrap("", g.words(selector))
	}
	return title + " takes:\n" + wrap("", keywords)
}

func subjectsOf(listed ...string) (text string) {
	for _, verb := range listed {
		text += wrap(fmt.Sprintf("%-8s", verb), slices.Sorted(maps.Keys(verbs[verb])))
	}
	return text
}

func (g grammar) describe(keyword string) string {
	attribute := g.attribute(keyword)
	switch {
	case attribute == nil && g.words(keyword) != nil:
		return fmt.Sprintf("%s takes %s.\n", keyword, strings.Join(g.words(keyword), ", "))
	case attribute == nil && g.takesValue(keyword):
		return keyword + " takes a value in parentheses; see docs/mqsc.md.\n"
	case attribute == nil:
		return keyword + " takes no value; see docs/mqsc.md.\n"
	}
	text := fmt.Sprintf("%s takes %s. The default is %s.\n", keyword, attribute.Range(), mqsc.FormatAttribute(attribute.Default))
	if attribute.Meaning == "" || attribute.Class == object.Stored {
		return text + "It does not act in clusq; see docs/attributes.md.\n"
	}
	return text + attribute.Meaning + "\n"
}

// wrap indents by two, since tools take a line indented by three for DISPLAY's.
func wrap(label string, items []string) (text string) {
	const width = 79
	line := " "
	if label != "" {
		line += " " + label
	}
	margin := strings.Repeat(" ", len(line))
	for _, item := range items {
		if len(line)+1+len(item) > width {
			text, line = text+line+"\n", margin
		}
		line += " " + item
	}
	return text + line + "\n"
}
