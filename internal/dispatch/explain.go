package dispatch

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// Explain says where a put would go, and why. It moves no counter.
func (d *Dispatcher) Explain(ctx context.Context, request *clusqv1.ExplainRequest) *clusqv1.ExplainResponse {
	response := &clusqv1.ExplainResponse{}
	if err := d.explain(ctx, request, response); err != nil {
		response.Failure = reason.Failure(err)
	}
	return response
}

func (d *Dispatcher) explain(ctx context.Context, request *clusqv1.ExplainRequest, response *clusqv1.ExplainResponse) error {
	o := Opening{Queue: request.GetQueue(), Manager: request.GetQueueManager()}
	m := cmp.Or(request.GetMessage(), &clusqv1.Message{})
	if err := cmp.Or(o.check(), d.config.Catalog.CheckOpen(o.Queue), checkDescriptor(m)); err != nil {
		return err
	}
	t := target{routing.Name{Queue: o.Queue, Manager: o.Manager}, whole}
	if m.GetKey() != "" {
		t.scope = keyed
	}
	p, err := d.plan(ctx, t, nil)
	response.Steps = d.steps(p, err == nil)
	if err != nil {
		return err
	}
	w := &Writer{dispatcher: d, plan: p, binding: p.openBinding(), dry: true}
	candidates, c := d.survey(p), choice{message: m, dry: true}
	if m.GetKey() != "" {
		_, _ = routing.ChooseByKey(candidates, m.GetKey()) // For its marks.
	} else if w.binding == clusqv1.Binding_BINDING_OPEN {
		c.message = nil
	}
	response.Binding, response.Candidates = w.binding, d.describeAll(p, candidates)

	if m.GetKey() != "" { // The key overrides the open's choice, but not its failure.
		if err := w.bindAtOpen(); err != nil {
			return err
		}
	}
	r, byExit, err := d.choose(p, c)
	if err != nil {
		if r, err = w.choose(c); err != nil { // It words the refusal.
			return err
		}
	}
	if byExit {
		giveAll(response.GetCandidates(), p.find(r.lane), "the workload exit chooses another")
	} else if m.GetKey() != "" && p.balanced {
		giveAll(response.GetCandidates(), p.find(r.lane), "the key leads to another")
	}
	return d.wouldAdmit(course{plan: p, route: r}, len(m.GetBody()))
}

func giveAll(candidates []*clusqv1.Candidate, chosen int, why string) {
	for _, c := range candidates {
		c.Share, c.RemovedBy = 0, cmp.Or(c.GetRemovedBy(), why)
	}
	candidates[chosen].Share, candidates[chosen].RemovedBy = 1, ""
}

// wouldAdmit causes no event, as a real refusal would.
func (d *Dispatcher) wouldAdmit(c course, size int) error {
	if err := d.checkLimits(c, fromApplication, size); err != nil {
		return err
	}
	if c.route.local {
		return queue.Admit(c.route.queue, d.config.Queues.Usage(c.route.queue.Name).Depth, size)
	}
	if via := d.config.Outbox.Provide(c.route.lane); via != nil {
		return queue.Admit(via, d.config.Outbox.Depth(via.Name), size)
	}
	return nil
}

// steps words a plan's path, and its end if it has come to one.
func (d *Dispatcher) steps(p *plan, ended bool) (steps []string) {
	for _, step := range p.path.Steps {
		var text string
		switch {
		case step.Kind == routing.Local:
			text = "is a local queue on " + d.config.Name
		case step.Kind == routing.Transmission && p.byDefault:
			text = fmt.Sprintf("is the default transmission queue (DEFXMITQ), and takes the message for %v", p.path.To)
		case step.Kind == routing.Transmission:
			text = fmt.Sprintf("is a transmission queue, and takes the message for %v", p.path.To)
		case step.Kind == routing.Alias:
			text = "is an alias of queue " + cmp.Or(step.Target.Queue, "' '")
		case step.Target.Queue != "":
			text = "is a remote definition of " + step.Target.String()
		case step.Target.Manager != "":
			text = "is an alias of queue manager " + step.Target.Manager
		default:
			text = "is a blank queue manager alias, so that the queue's name alone counts"
		}
		if step.Via != "" {
			text += ", by way of " + step.Via
		}
		steps = append(steps, step.Name+" "+text)
	}
	switch to := p.path.To; {
	case !ended || !p.balanced:
		return steps
	case p.unanswered:
		return append(steps, to.Queue+" is a cluster queue, but no full repository has said where its other instances are")
	case to.Manager == "":
		return append(steps, to.Queue+" is a cluster queue")
	case p.instance == nil:
		return append(steps, fmt.Sprintf("%s is a queue manager alias in a cluster; its host finds %v", to.Manager, to))
	default:
		return append(steps, fmt.Sprintf("%s is a member of a cluster; it finds %s itself", to.Manager, to.Queue))
	}
}

func (d *Dispatcher) describeAll(p *plan, candidates []routing.Candidate) []*clusqv1.Candidate {
	total := 0
	for _, c := range candidates {
		if c.RemovedBy == routing.NoRule {
			total += c.Weight
		}
	}
	all := make([]*clusqv1.Candidate, len(candidates))
	for i, c := range candidates {
		r := p.routes[i]
		all[i] = &clusqv1.Candidate{
			QueueManager: cmp.Or(r.host, p.path.To.Manager), Channel: r.lane.Channel, Queue: p.path.To.Queue, Local: c.Local, Available: flows(c) && !c.Suspended, State: d.state(r, c),
			Weight: int64(c.Weight), ChannelRank: int64(c.ChannelRank), QueueRank: int64(c.QueueRank),
			ChannelPriority: int64(c.ChannelPriority), QueuePriority: int64(c.QueuePriority), NetPriority: int64(c.NetPriority), RemovedBy: c.RemovedBy.String(),
		}
		if c.RemovedBy == routing.NoRule {
			all[i].Share = float64(c.Weight) / float64(total)
		}
	}
	return all
}

func (d *Dispatcher) state(r *route, c routing.Candidate) string {
	state := d.config.Channels.StateOf(r.lane)
	words := []string{strings.ToLower(strings.TrimPrefix(state.String(), "CHANNEL_STATE_"))}
	if r.local {
		words[0] = "local"
	}
	for _, mark := range []struct {
		holds bool
		word  string
	}{
		{c.Health == routing.Failing && state != clusqv1.ChannelState_CHANNEL_STATE_RETRYING, "down"}, {c.Paused, "paused"}, {c.Suspended, "suspended"}, {!r.queue.On(object.Put), "put-disabled"},
		{c.Demand == routing.Unread, "no reader"}, {c.Demand == routing.NearlyFull, "nearly full"},
	} {
		if mark.holds {
			words = append(words, mark.word)
		}
	}
	return strings.Join(words, ", ")
}
