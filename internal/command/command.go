// Package command is MQSC's vocabulary: it checks commands, and runs them on a queue manager.
package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/listener"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/policy"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/service"
	"github.com/clusq/clusq/internal/session"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

// Processor has the parts of the queue manager that commands act on.
type Processor struct {
	Catalog    *catalog.Catalog
	Membership *membership.Membership
	Channels   *channels.Channels
	Directory  *repository.Directory
	Queues     *queue.Set
	Sessions   *session.Service
	Services   *service.Runner
	Listeners  *listener.Listeners
	Dispatcher *dispatch.Dispatcher
	Policy     *policy.Policy
	Guard      *access.Guard
	Reporter   *report.Reporter
}

// command is one that has been understood.
type command struct {
	title  string
	demand demand
	run    func(ctx context.Context, p *Processor, out *output) error
	// notices hold wherever it runs.
	notices  []string
	findings []finding
	// settled is true if it changes nothing that is advertised, or waits for that itself.
	settled bool
}

type output struct {
	replies []*clusqv1.Reply
	// grouped is set if the caller flushes the catalog before it shows the replies.
	grouped bool
}

func (o *output) say(id, format string, args ...any) {
	o.replies = append(o.replies, &clusqv1.Reply{Id: id, Text: fmt.Sprintf(format, args...)})
}

func (o *output) notice(texts ...string) {
	for _, text := range texts {
		o.say("", "%s", sentence("Notice: "+text))
	}
}

func (o *output) clusterNotices(notices []repository.Notice) {
	for _, notice := range notices {
		o.notice(notice.Text)
	}
}

// Check does all that can be done with a command without a queue manager.
func Check(text string) *clusqv1.CommandResponse {
	c, err := parse(text)
	var out output
	for _, f := range c.findings {
		out.notice(f.String())
	}
	out.notice(c.notices...)
	return respond(text, &out, err)
}

// Run carries out a command as the principal of ctx, and waits for the clusters to commit what it has changed.
func (p *Processor) Run(ctx context.Context, text string) *clusqv1.CommandResponse {
	return p.run(ctx, text, true)
}

// run leaves it to the caller, unless settle is set, to flush the catalog and to wait for the clusters.
func (p *Processor) run(ctx context.Context, text string, settle bool) *clusqv1.CommandResponse {
	out := output{grouped: !settle && EditsQueue(text)}
	if !settle && !out.grouped {
		p.Catalog.Flush()
	}
	before := p.Directory.Mark()
	c, err := parse(text)
	if err == nil {
		err = p.runAs(ctx, access.In(ctx), c, text, &out)
	}
	if err == nil {
		for _, f := range c.findings {
			if !f.ofChannel {
				out.notice(f.String())
			}
		}
		out.notice(c.notices...)
	}
	if err == nil && settle && !c.settled {
		out.clusterNotices(p.Directory.Settle(ctx, before))
	}
	return respond(text, &out, err)
}

func (p *Processor) runAs(ctx context.Context, user *access.Principal, c command, text string, out *output) error {
	if err := c.demand.permit(user, c.title); err != nil {
		return err
	}
	err := c.run(ctx, p, out)
	if c.demand.changes {
		user.Record(mqsc.Veil(text), err)
	}
	if reason.Of(err) == reason.UnknownObject && !user.Administers() {
		err = reason.Errorf(reason.UnknownObject, "%s", name.WithoutSuggestion(err.Error())) // It may name what the user may not see.
	}
	return cmp.Or(c.demand.sift(user, out), err)
}

var failureIDs = map[reason.Code]string{
	reason.UnknownObject:     "AMQ8147E",
	reason.AlreadyExists:     "AMQ8150E",
	reason.QueueNotEmpty:     "AMQ8143E",
	reason.InUse:             "AMQ8148E",
	reason.WrongType:         "AMQ8151E",
	reason.NoChannelStatus:   "AMQ8420I",
	reason.NotAuthorized:     "AMQ8135E",
	reason.RuleExists:        "AMQ8883E",
	reason.RuleNotFound:      "AMQ8884E",
	reason.BadAttributeValue: "AMQ8242E",
}

func respond(text string, out *output, err error) *clusqv1.CommandResponse {
	if err == nil {
		return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_DONE, Replies: out.replies}
	}
	if syntax, isSyntax := errors.AsType[*mqsc.SyntaxError](err); isSyntax {
		return SyntaxError(text[:min(syntax.End, len(text))], blameInsert(text, syntax))
	}
	id, known := failureIDs[reason.Of(err)]
	if !known {
		id = "AMQ8101E"
	}
	out.say(id, "%s", sentence(reason.Failure(err).GetCause()))
	return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_FAILED, Reason: reason.Of(err), Replies: out.replies}
}

// SyntaxError is the response to a command that went wrong at the end of upTo.
func SyntaxError(upTo string, cause error) *clusqv1.CommandResponse {
	text := strings.ToValidUTF8(fmt.Sprintf("Syntax error: %v.\n%s", cause, mqsc.Veil(upTo)), "?")
	return &clusqv1.CommandResponse{Outcome: clusqv1.Outcome_OUTCOME_SYNTAX_ERROR, Reason: reason.CommandFailed, Replies: []*clusqv1.Reply{{Id: "AMQ8405I", Text: strings.TrimSpace(text)}}}
}

// sentence leaves alone a first word that is not plain, since that may be a name.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if word, _, _ := strings.Cut(text, " "); !strings.ContainsFunc(word, func(c rune) bool { return !unicode.IsLower(c) }) {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	if strings.HasSuffix(text, "?)") {
		return text
	}
	return text + "."
}
