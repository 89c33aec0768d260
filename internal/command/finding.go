package command

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/exit"
	"github.com/clusq/clusq/internal/object"
)

// finding is a part of a command that does not act in clusq.
type finding struct {
	class object.Class
	// subject is a type or a command. Without keywords, the finding is about all of it.
	subject  string
	keywords []object.Keyword
	effect   string
	// ofChannel findings are for a check alone: a queue manager judges the whole channel, with what it inherits.
	ofChannel bool
}

func (f finding) String() string {
	if len(f.keywords) == 0 {
		return strings.TrimSpace(f.subject + " " + f.effect)
	}
	listed := make([]string, len(f.keywords))
	for i, keyword := range f.keywords {
		listed[i] = string(keyword)
	}
	return fmt.Sprintf("%s on %s: %s", strings.Join(listed, ", "), f.subject, f.effect)
}

// findingsOf judges the values that a command gives an object.
func findingsOf(t *object.Type, values []object.Value) (findings []finding) {
	if t.Class != object.Acts { // Even a type that guards bars nothing until another object names it.
		return []finding{{subject: describeType(t), effect: "is only stored: " + t.Why}}
	}
	for _, value := range values {
		attribute := t.Attribute(object.Keyword(value.GetName()))
		if attribute.Keyword == object.WorkloadExit && exit.IsProgram(value.GetText()) {
			findings = append(findings, finding{subject: t.Keyword, keywords: []object.Keyword{attribute.Keyword}, effect: "a program is only stored; write the exit as an expression, as docs/routing.md shows"})
		}
		if !attribute.Matters(value) {
			continue
		}
		f := finding{class: attribute.Class, subject: describeType(t), keywords: []object.Keyword{attribute.Keyword}, effect: "stored and displayed, but without effect in clusq"}
		if f.class != object.Stored {
			f.effect = strings.ToLower(attribute.Meaning[:1]) + strings.TrimSuffix(attribute.Meaning[1:], ".")
			f.ofChannel = t.Family == object.Channels
		}
		if f.class == object.Guards {
			f.effect = "clusq cannot honour that, so " + f.effect
		}
		findings, _ = mergeFinding(findings, f)
	}
	return findings
}

func describeType(t *object.Type) string {
	if subject, selector := t.Subject(); selector != "" {
		return fmt.Sprintf("%s %s(%s)", subject, selector, t.Keyword)
	}
	return t.Keyword
}

// mergeFinding adds f's keywords to the finding that differs only in those, or else adds f. It returns the place.
func mergeFinding(findings []finding, f finding) ([]finding, int) {
	at := slices.IndexFunc(findings, func(other finding) bool { return other.subject == f.subject && other.effect == f.effect })
	if at < 0 {
		return append(findings, f), len(findings)
	}
	findings[at].keywords = slices.Compact(slices.Sorted(slices.Values(slices.Concat(findings[at].keywords, f.keywords))))
	return findings, at
}

// Survey gathers what would not act in the commands of a script.
type Survey struct {
	findings []finding
	uses     []use // One for each finding.
}

type use struct{ firstLine, commands int }

func (u use) String() string {
	if u.commands == 1 {
		return fmt.Sprintf("line %d", u.firstLine)
	}
	return fmt.Sprintf("%d commands, from line %d", u.commands, u.firstLine)
}

// maxFindings bounds a survey. Only notices that quote a command's own words could come near it.
const maxFindings = 200

// Add takes the command that starts on a line.
func (s *Survey) Add(text string, line int) {
	c, _ := parse(standIns.expand(text)) // One that is refused has no findings.
	for _, notice := range c.notices {
		c.findings = append(c.findings, finding{subject: c.title + ":", effect: notice})
	}
	for _, f := range c.findings {
		merged, at := mergeFinding(s.findings, f)
		if at == maxFindings {
			continue
		}
		s.findings = merged
		if at == len(s.uses) {
			s.uses = append(s.uses, use{firstLine: line})
		}
		s.uses[at].commands++
	}
}

var surveyHeadings = []struct {
	class object.Class
	text  string
}{
	{object.Guards, "Would keep what it guards from running:"},
	{object.NeedsCertificates, "Would need --certs:"},
	{object.Stored, "Would not act:"},
}

// Report is empty if everything would act. Its lines are indented by two, since tools take three for DISPLAY's.
func (s *Survey) Report() (report string) {
	for _, heading := range surveyHeadings {
		var lines string
		for i, f := range s.findings {
			if f.class == heading.class {
				lines += fmt.Sprintf("  %v (%v)\n", f, s.uses[i])
			}
		}
		if lines != "" {
			report += heading.text + "\n" + lines
		}
	}
	return report
}
