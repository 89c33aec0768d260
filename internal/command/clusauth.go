package command

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/chlauth"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

var clusterRuleKinds = []peerv1.Rule_Kind{peerv1.Rule_KIND_JOIN, peerv1.Rule_KIND_REPOSITORY, peerv1.Rule_KIND_GATEWAY, peerv1.Rule_KIND_QUEUE, peerv1.Rule_KIND_REVOKED}

func (a *arguments) clusterRuleKind() peerv1.Rule_Kind {
	types := make([]string, len(clusterRuleKinds))
	for i, kind := range clusterRuleKinds {
		types[i] = name.RuleType(kind)
	}
	if at := slices.Index(types, a.word("TYPE", types...)); at >= 0 {
		return clusterRuleKinds[at]
	}
	return peerv1.Rule_KIND_UNSPECIFIED
}

var subjectKeywords = map[peerv1.Rule_Kind]string{peerv1.Rule_KIND_QUEUE: "PROFILE", peerv1.Rule_KIND_REVOKED: "SERIAL"}

// ruleSubject takes what tells apart the rules of one kind.
func (a *arguments) ruleSubject(kind peerv1.Rule_Kind) (subject string) {
	keyword := subjectKeywords[kind]
	if keyword == "" {
		return ""
	}
	p, given := a.take(keyword, true)
	if !given {
		a.missing("%s needs a %s", a.title, keyword)
		return ""
	}
	subject = a.single(p)
	err := authrec.CheckProfile(subject)
	if kind == peerv1.Rule_KIND_REVOKED {
		subject, err = pki.ParseSerial(subject)
	}
	if err != nil {
		a.fail(p, "%v", err)
	}
	return subject
}

func (a *arguments) managerPatterns() (patterns []string) {
	const maxPatterns = 1024
	p, given := a.take("QMNAMES", true)
	if !given {
		a.missing("%s needs QMNAMES, the queue managers that it allows", a.title)
	}
	for _, value := range p.Values {
		if value = strings.TrimSpace(value); value == "" {
			continue
		}
		if err := chlauth.CheckPattern(value, name.MaxLength); err != nil {
			a.fail(p, "%v", err)
		}
		if patterns = append(patterns, value); len(patterns) > maxPatterns {
			a.fail(p, "QMNAMES may have %d items; use names with *", maxPatterns)
		}
	}
	return patterns
}

func parseSetClusterRule(a *arguments) (command, error) {
	const maxDescription = 128
	cluster := a.plainName()
	rule := &peerv1.Rule{Kind: a.clusterRuleKind(), Lifted: a.word("ACTION", "REPLACE", "REMOVE") == "REMOVE"}
	if rule.GetKind() == peerv1.Rule_KIND_UNSPECIFIED {
		return command{}, a.subject.Errorf("SET CLUSAUTH needs a TYPE: JOIN, REPOS, GATEWAY, QUEUE or REVOKED")
	}
	a.title += " TYPE(" + name.RuleType(rule.GetKind()) + ")"
	revokes := rule.GetKind() == peerv1.Rule_KIND_REVOKED && !rule.GetLifted()
	rule.Subject = a.ruleSubject(rule.GetKind())
	if !rule.GetLifted() {
		rule.Description = a.text("DESCR")
		if !revokes {
			rule.Managers = a.managerPatterns()
		}
	}
	if err := name.CheckText(rule.GetDescription(), maxDescription); err != nil {
		a.fail(a.subject, "DESCR: %v", err)
	}
	return command{settled: true, run: func(ctx context.Context, p *Processor, out *output) error {
		if revokes && p.Guard.Secure() && p.Guard.Keys.Own().Serial() == rule.GetSubject() {
			return reason.Errorf(reason.CommandFailed, "that is the certificate of this queue manager; renew it first, or run this on another full repository")
		}
		if err := p.Directory.SetRule(ctx, cluster, rule); err != nil {
			return err
		}
		out.say("AMQ8877I", "Cluster authority rule set.")
		if !p.Guard.Secure() {
			out.notice("without --certs no certificate is shown and no name is proven, so this guards only against mistakes")
		}
		return nil
	}}, nil
}

func parseDisplayClusterRules(a *arguments) (command, error) {
	pattern, kind := a.pattern(), a.clusterRuleKind()
	const identifying = 2
	choose := a.columns(identifying, "PROFILE", "SERIAL", "QMNAMES", "DESCR", "ALTDATE", "ALTTIME")
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		for _, cluster := range p.matchingClusters(pattern) {
			for _, rule := range p.Directory.Rules(cluster) {
				if cmp.Or(kind, rule.GetKind()) == rule.GetKind() {
					out.row("AMQ8878I", "cluster authority rule", choose(clusterRuleRow(cluster, rule)))
				}
			}
		}
		if len(out.replies) == 0 {
			return reason.Errorf(reason.UnknownObject, "cluster authority rule for %s not found; with none, any queue manager with a certificate may do all that a member can", pattern)
		}
		return nil
	}}, nil
}

func clusterRuleRow(cluster string, rule *peerv1.Rule) []object.Value {
	row := []object.Value{object.Text("CLUSAUTH", cluster), object.Text("TYPE", name.RuleType(rule.GetKind()))}
	switch managers := object.List("QMNAMES", rule.GetManagers()...); rule.GetKind() {
	case peerv1.Rule_KIND_REVOKED:
		row = append(row, object.Text("SERIAL", rule.GetSubject()))
	case peerv1.Rule_KIND_QUEUE:
		row = append(row, object.Text("PROFILE", rule.GetSubject()), managers)
	default:
		row = append(row, managers)
	}
	row = append(row, object.Text("DESCR", rule.GetDescription()))
	return append(row, object.Moment("ALTDATE", "ALTTIME", time.Unix(0, int64(rule.GetVersion())))...)
}

// clusterRuleSource is the command that sets a rule.
func clusterRuleSource(cluster string, rule *peerv1.Rule) string {
	text := "SET CLUSAUTH(" + object.Quote(cluster) + ") TYPE(" + name.RuleType(rule.GetKind()) + ")"
	if keyword := subjectKeywords[rule.GetKind()]; keyword != "" {
		text += " " + keyword + "(" + object.Quote(rule.GetSubject()) + ")"
	}
	if rule.GetKind() != peerv1.Rule_KIND_REVOKED {
		var quoted []string
		for _, manager := range rule.GetManagers() {
			quoted = append(quoted, object.Quote(manager))
		}
		text += " QMNAMES(" + cmp.Or(strings.Join(quoted, ","), object.Quote("")) + ")"
	}
	if rule.GetDescription() != "" {
		text += " DESCR(" + object.Quote(rule.GetDescription()) + ")"
	}
	return text
}
