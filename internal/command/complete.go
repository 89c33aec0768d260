package command

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Displayer runs a DISPLAY command. It returns nil if it cannot.
type Displayer func(text string) *clusqv1.CommandResponse

// Complete returns the ways to finish the last word of a command that is being typed. Each replaces typed[start:].
func Complete(typed string, display Displayer) (start int, choices []string) {
	start = strings.LastIndexAny(typed, " \t,()") + 1
	word := typed[start:]
	before, err := mqsc.Parse(typed[:start])
	if err != nil && strings.TrimSpace(typed[:start]) != "" {
		// The word may be a value, whose parenthesis is still open.
		if before, err = mqsc.Parse(typed[:start] + "X)"); err != nil || len(before) < 2 {
			return start, nil
		}
		return start, completeValue(before, word, display)
	}
	offer := func(keyword string, opens func() bool) {
		if !strings.HasPrefix(keyword, strings.ToUpper(word)) {
			return
		}
		if opens() {
			choices = append(choices, keyword+"(")
		} else {
			choices = append(choices, keyword+" ")
		}
	}
	switch len(before) {
	case 0:
		for _, verb := range append(slices.Sorted(maps.Keys(verbs)), "END") {
			offer(verb, func() bool { return false })
		}
	case 1:
		for _, subject := range slices.Sorted(maps.Keys(verbs[canonical(before[0].Keyword)])) {
			offer(subject, newGrammar(before[0].Keyword, subject, nil).needsName)
		}
	default:
		g := newGrammar(before[0].Keyword, before[1].Keyword, before[2:])
		for _, keyword := range g.keywords() {
			if !slices.ContainsFunc(g.given, func(p mqsc.Parameter) bool { return p.Keyword == keyword }) {
				offer(keyword, func() bool { return !g.takesBare(keyword) })
			}
		}
	}
	return start, choices
}

// completeValue finishes a value of the last of the parameters.
func completeValue(parameters []mqsc.Parameter, word string, display Displayer) (choices []string) {
	g := newGrammar(parameters[0].Keyword, parameters[1].Keyword, parameters[2:])
	keyword := parameters[len(parameters)-1].Keyword
	values := g.words(keyword)
	if len(parameters) == 2 || keyword == "LIKE" {
		values = objectNames(g.subject, display)
	} else if subject := g.refersTo(keyword); subject != "" {
		values = objectNames(subject, display)
	}
	stem, quoted := strings.CutPrefix(word, "'")
	for _, value := range slices.Compact(slices.Sorted(slices.Values(values))) {
		switch {
		case quoted && strings.HasPrefix(value, stem):
			choices = append(choices, "'"+value+"') ")
		case !quoted && strings.HasPrefix(strings.ToUpper(value), strings.ToUpper(stem)):
			choices = append(choices, name.Quote(value)+") ")
		}
	}
	return choices
}

// refersTo returns the subject whose objects a keyword names, or "".
func (g grammar) refersTo(keyword string) string {
	attribute := g.attribute(keyword)
	switch {
	case keyword == "CLUSTER" || keyword == "REPOS" && g.verb == "ALTER":
		return "CLUSTER"
	case keyword == "QMNAME" || keyword == "RQMNAME":
		return "CLUSQMGR"
	case views[keyword] != nil:
		return keyword
	case strings.HasSuffix(keyword, "NL"):
		return "NAMELIST"
	case attribute != nil && attribute.Kind == object.KindName:
		return "QUEUE"
	}
	return ""
}

func objectNames(subject string, display Displayer) (names []string) {
	// An object that is idle has no status, so its name comes from its definition.
	shown := cmp.Or(map[string]string{"CLUSTER": "CLUSQMGR", "CHSTATUS": "CHANNEL"}[subject], subject)
	if views[shown] == nil {
		return nil
	}
	for _, reply := range display("DISPLAY " + shown + "(*)").GetReplies() {
		for i, attribute := range reply.GetAttributes() {
			wanted := subject == "CLUSTER" && attribute.GetName() == subject || subject != "CLUSTER" && i == 0
			if wanted && name.Check(attribute.GetText(), name.MaxLength) == nil {
				names = append(names, attribute.GetText())
			}
		}
	}
	return names
}
