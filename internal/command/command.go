// Package command is MQSC's vocabulary: it checks commands, and runs them on a queue manager.
package command

import (
	"cmp"
	"context"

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

// simple is a command that does one thing, which advertises nothing, and says so.
func simple(id, done string, do func(*Processor) error) (command, error) {
	return command{settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		err := do(p)
		if err == nil {
			out.say(id, "%s", done)
		}
		return err
	}}, nil
}

// failing is a command that is valid, but that no queue manager can carry out.
func failing(err error) (command, error) {
	return simple("", "", func(*Processor) error { return err })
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
