// Package doctor says what is wrong or risky in a cluster, and how to mend it. Each member examines itself
// (Patient), and Diagnose, a pure function, adds what shows only when their reports lie side by side.
package doctor

import (
	"fmt"
	"strings"

	"github.com/clusq/clusq/internal/name"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// kind is the check that has made a finding. docs/operations.md lists them, and scripts may depend on them.
type kind string

const (
	stuckMessages   kind = "stuck-messages"
	inDoubt         kind = "in-doubt"
	noQuorum        kind = "no-quorum"
	noRepository    kind = "no-repository"
	unreachable     kind = "unreachable"
	excluded        kind = "excluded"
	diskSpace       kind = "disk-space"
	certificate     kind = "certificate"
	memberDown      kind = "member-down"
	notExamined     kind = "not-examined"
	fewRepositories kind = "few-repositories"
	heldMessages    kind = "held-messages"
	disagreement    kind = "instances-disagree"
	noReader        kind = "no-reader"
	nearlyFull      kind = "queue-nearly-full"
	deadLetters     kind = "dead-letters"
	danglingAlias   kind = "dangling-alias"
	senderWorkload  kind = "clussdr-workload"
	otherProblem    kind = "problem"
)

const (
	warning = clusqv1.Severity_SEVERITY_WARNING
	failure = clusqv1.Severity_SEVERITY_ERROR
)

// place is a queue manager, and where a command reaches it.
type place struct{ name, address string }

func (p place) mqsc(advice, format string, args ...any) *clusqv1.Cure {
	return &clusqv1.Cure{Advice: advice, QueueManager: p.name, Address: p.address, Command: &clusqv1.Cure_Mqsc{Mqsc: fmt.Sprintf(format, args...)}}
}

// clusq is a command that talks to the queue manager.
func (p place) clusq(advice, command string) *clusqv1.Cure {
	return p.shell(advice, "clusq "+command+" --server "+ShellWord(p.address))
}

func (p place) shell(advice, line string) *clusqv1.Cure {
	return &clusqv1.Cure{Advice: advice, QueueManager: p.name, Address: p.address, Command: &clusqv1.Cure_Shell{Shell: line}}
}

func advise(format string, args ...any) *clusqv1.Cure {
	return &clusqv1.Cure{Advice: fmt.Sprintf(format, args...)}
}

func (p place) finding(severity clusqv1.Severity, check kind, text string, cures ...*clusqv1.Cure) *clusqv1.Finding {
	f := &clusqv1.Finding{Severity: severity, Check: string(check), Text: text, Cures: cures}
	if p.name != "" {
		f.QueueManagers = []string{p.name}
	}
	return f
}

// problem makes a finding of a line of `clusq status`, which has its cure after its last semicolon.
func (p place) problem(severity clusqv1.Severity, check kind, line string) *clusqv1.Finding {
	if at := strings.LastIndex(line, "; "); at >= 0 {
		return p.finding(severity, check, line[:at], advise("%s", line[at+len("; "):]))
	}
	return p.finding(severity, check, line, p.clusq("see how it stands", "status"))
}

// ShellWord writes text so that a POSIX shell takes it as one word, and runs none of it.
func ShellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._/%:@-"
	switch {
	case text != "" && strings.Trim(text, plain) == "":
		return text
	case strings.Contains(text, "'") && !strings.ContainsAny(text, "\"$`\\!"):
		return `"` + text + `"`
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func abridged(names []string) string {
	const shown = 5
	return name.Abridge(names, shown)
}
