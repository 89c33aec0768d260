package command

import (
	"cmp"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
)

// grammar answers questions about one verb and subject by trying its parser, which changes nothing.
// So completion, help and the JSON form of a command follow the parsers, with no table of their own.
type grammar struct {
	verb, subject string
	// given is the parameters so far. Some, such as CHLTYPE, decide what else is taken.
	given []mqsc.Parameter
}

func canonical(keyword string) string {
	keyword = strings.ToUpper(keyword)
	return cmp.Or(synonyms[keyword], keyword)
}

func newGrammar(verb, subject string, given []mqsc.Parameter) grammar {
	return grammar{canonical(verb), canonical(subject), given}
}

func (g grammar) known() bool { return verbs[g.verb][g.subject] != nil }

func (g grammar) try(name []string, parameters []mqsc.Parameter) *arguments {
	a := &arguments{title: g.verb + " " + g.subject, subject: mqsc.Parameter{Keyword: g.subject, Values: name, End: 1}, rest: slices.Clone(parameters)}
	if g.known() {
		_, _ = verbs[g.verb][g.subject](a) // What it asked for and took is in a.
	}
	return a
}

var anyValue = []string{"X"}

// keywords returns those that the parser looks for.
func (g grammar) keywords() []string {
	return slices.Compact(slices.Sorted(slices.Values(g.try(anyValue, g.given).asked)))
}

func (g grammar) takes(keyword string, values []string) bool {
	same := func(p mqsc.Parameter) bool { return p.Keyword == keyword }
	parameters := append(slices.DeleteFunc(slices.Clone(g.given), same), mqsc.Parameter{Keyword: keyword, Values: values})
	return !slices.ContainsFunc(g.try(anyValue, parameters).rest, same)
}

func (g grammar) takesBare(keyword string) bool  { return g.takes(keyword, nil) }
func (g grammar) takesValue(keyword string) bool { return g.takes(keyword, anyValue) }

// needsName reports whether the subject is followed by a name in parentheses.
func (g grammar) needsName() bool {
	message := func(name []string) string {
		if err := g.try(name, nil).err; err != nil {
			return err.Error()
		}
		return ""
	}
	with, without := message(anyValue), message(nil)
	return g.subject != object.Manager.Keyword && without != "" && without != with
}

// attribute returns the table's row for a keyword, from the subject's own type if it has one.
func (g grammar) attribute(keyword string) *object.Attribute {
	types := []*object.Type{object.TypeNamed(g.subject)}
	for _, p := range g.given {
		if (p.Keyword == "CHLTYPE" || p.Keyword == "AUTHTYPE") && len(p.Values) == 1 {
			types = append(types, object.TypeNamed(p.Values[0]))
		}
	}
	if g.verb == "DISPLAY" {
		types = append(types, object.Types...)
	}
	for _, t := range types {
		if t != nil && t.Attribute(object.Keyword(keyword)) != nil {
			return t.Attribute(object.Keyword(keyword))
		}
	}
	return nil
}

// words returns the fixed words that a keyword takes, as far as the table has them.
func (g grammar) words(keyword string) []string {
	switch keyword {
	case "CHLTYPE":
		return typeKeywords("CHANNEL")
	case "AUTHTYPE":
		return typeKeywords("AUTHINFO")
	}
	if attribute := g.attribute(keyword); attribute != nil {
		return attribute.Words
	}
	return nil
}
