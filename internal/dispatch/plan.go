package dispatch

import (
	"cmp"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// plan is what a target resolves to, at one generation. It is never changed once shared.
type plan struct {
	target     target
	generation uint64
	expires    time.Time // If it is not zero.

	path routing.Path
	// first is the alias, remote definition or transmission queue that the path starts with, and disabled the first with PUT(DISABLED).
	first, disabled *object.Definition
	// byDefault is true if the path ends at DEFXMITQ.
	byDefault bool
	// unanswered is true if no cluster has said where the other instances are, so that the local one takes everything.
	unanswered bool
	// instance is the queue as the queue manager that is named advertises it; nil if none is named.
	instance *object.Definition

	*pool
	// balanced is true if the workload algorithm applies, even with one candidate.
	balanced bool
	policy   routing.Policy
	exit     *workloadExit // Nil without one.
}

func (p *plan) current(generation uint64) bool {
	return p != nil && p.generation == generation && (p.expires.IsZero() || time.Now().Before(p.expires))
}

// picksHost is true if nobody has named the queue manager that a message goes to.
func (p *plan) picksHost() bool {
	return p.path.To.Manager == "" && p.path.End != routing.AtTransmissionQueue
}

// address is what a message that takes a route is addressed to.
func (p *plan) address(r *route) routing.Name {
	if p.picksHost() {
		return routing.Name{Queue: p.path.To.Queue, Manager: r.host}
	}
	return p.path.To
}

func (p *plan) queueAt(r *route) *object.Definition { return cmp.Or(p.instance, r.queue) }

func (p *plan) onlyLocal() bool { return len(p.routes) == 1 && p.routes[0].local }

// narrowed is the plan of a choice that is kept.
func (p *plan) narrowed(r *route) *plan {
	bond := *p
	bond.pool, bond.expires = newPool(p.generation, r), time.Time{}
	return &bond
}

func bindingOf(d *object.Definition) clusqv1.Binding {
	switch d.Text(object.DefaultBinding) {
	case "NOTFIXED":
		return clusqv1.Binding_BINDING_NOT_FIXED
	case "GROUP":
		return clusqv1.Binding_BINDING_GROUP
	}
	return clusqv1.Binding_BINDING_OPEN
}

// openBinding is for an open that gives none. An alias or a remote definition of a queue speaks for its target.
func (p *plan) openBinding() clusqv1.Binding {
	if p.first != nil && !p.first.IsManagerAlias() {
		return bindingOf(p.first)
	}
	return p.onwardBinding()
}

// onwardBinding is the DEFBIND of the local instance, or else of the first that takes puts. An alias can loosen it.
func (p *plan) onwardBinding() clusqv1.Binding {
	if p.first != nil && bindingOf(p.first) != clusqv1.Binding_BINDING_OPEN {
		return bindingOf(p.first)
	}
	return bindingOf(p.routes[max(0, slices.IndexFunc(p.routes, func(r *route) bool { return r.local || r.queue.On(object.Put) }))].queue)
}
