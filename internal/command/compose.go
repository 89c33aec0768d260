package command

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
)

// Parts is a command as the REST API's JSON form gives it: keywords and fixed words in any case,
// values without quotes, and flags with the value "yes" or "no".
type Parts struct {
	Verb, Subject string
	// Name is empty if the subject has none.
	Name       string
	Parameters []mqsc.Parameter
	// Columns are the attributes to display.
	Columns []string
}

// alwaysWords hold fixed words in rows that the attribute table does not describe.
var alwaysWords = strings.Fields("AUTHTYPE CHLTYPE CLUSQT DEFTYPE INDOUBT LIVENESS QMTYPE STATUS SUBSTATE SUSPEND TARGTYPE TRPTYPE TYPE")

// Compose writes the command as MQSC. Nothing in a value can become part of its syntax.
func (c Parts) Compose() (string, error) {
	keywords := append([]string{c.Verb, c.Subject}, c.Columns...)
	var folded []mqsc.Parameter
	for _, p := range c.Parameters {
		keywords, folded = append(keywords, p.Keyword), append(folded, mqsc.Parameter{Keyword: strings.ToUpper(p.Keyword), Values: upper(p.Values)})
	}
	if at := slices.IndexFunc(keywords, func(keyword string) bool { return !mqsc.IsKeyword(keyword) }); at >= 0 {
		return "", fmt.Errorf("%.40q is not an MQSC keyword, which is one word of letters and digits", keywords[at])
	}
	g := newGrammar(c.Verb, c.Subject, folded)
	all := []mqsc.Parameter{{Keyword: g.verb}, {Keyword: g.subject}}
	if c.Name != "" {
		all[1].Values = []string{c.Name}
	}
	for i, p := range c.Parameters {
		all = append(all, g.spell(folded[i].Keyword, p.Values)...)
	}
	for _, column := range slices.Compact(slices.Sorted(slices.Values(upper(c.Columns)))) {
		if column != "ALL" || g.takesBare(column) { // Some clients ask for all of every command's response.
			all = append(all, mqsc.Parameter{Keyword: column})
		}
	}
	return mend(all), nil
}

func upper(values []string) []string {
	folded := make([]string, len(values))
	for i, value := range values {
		folded[i] = strings.ToUpper(value)
	}
	return folded
}

// spell returns nothing for a flag that is off and has no opposite.
func (g grammar) spell(keyword string, values []string) []mqsc.Parameter {
	answer := strings.ToUpper(strings.Join(values, ","))
	switch {
	case keyword == "WHERE":
		values = g.condition(values)
	case slices.Contains(alwaysWords, keyword):
		values = upper(values)
	case answer != "YES" && answer != "NO" || g.takesValue(keyword) || !g.takesBare(keyword):
	case answer == "YES":
		values = nil
	default:
		for _, opposite := range []string{"NO" + keyword, strings.TrimPrefix(keyword, "NO")} {
			if opposite != keyword && g.takesBare(opposite) {
				return []mqsc.Parameter{{Keyword: opposite}}
			}
		}
		return nil
	}
	return []mqsc.Parameter{{Keyword: keyword, Values: values}}
}

// condition splits "curdepth gt 0". The operand may be in MQSC's quotes, and keeps its case unless it is a fixed word.
func (g grammar) condition(values []string) []string {
	keyword, rest, _ := strings.Cut(strings.TrimSpace(strings.Join(values, " ")), " ")
	operator, operand, complete := strings.Cut(strings.TrimSpace(rest), " ")
	if !complete {
		return values
	}
	keyword, operand = strings.ToUpper(keyword), strings.TrimSpace(operand)
	word, attribute := strings.ToUpper(operand), g.attribute(keyword)
	switch {
	case len(operand) > 1 && strings.HasPrefix(operand, "'") && strings.HasSuffix(operand, "'"):
		operand = strings.ReplaceAll(operand[1:len(operand)-1], "''", "'")
	case slices.Contains(alwaysWords, keyword) || attribute != nil && slices.Contains(attribute.Words, word):
		operand = word
	}
	return []string{keyword, strings.ToUpper(operator), operand}
}

// mend respells values that the parser refuses as they are, but would take as a list or in upper case.
func mend(all []mqsc.Parameter) string {
	const firstParameter = 2
	at, _ := refused(mqsc.Join(all))
	for mended := map[int]bool{}; at >= firstParameter && all[at].Values != nil && !mended[at]; {
		mended[at] = true
		items := strings.Split(strings.Join(all[at].Values, ","), ",")
		for _, values := range [][]string{items, upper(all[at].Values), upper(items)} {
			tried := slices.Clone(all)
			tried[at].Values = values
			if next, _ := refused(mqsc.Join(tried)); next != at && isASCII(all[at].Values) {
				all, at = tried, next
				break
			}
		}
	}
	return mqsc.Join(all)
}

// isASCII keeps a letter that no name may have from folding into one that it may.
func isASCII(values []string) bool {
	return !strings.ContainsFunc(strings.Join(values, ""), func(c rune) bool { return c > '~' })
}
