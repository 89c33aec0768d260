package dispatch

import (
	"context"

	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

const (
	// maxHops is how many channels a message may cross. It ends a loop over several queue managers.
	maxHops = 32
	// An unbound message that finds its instance gone or put-disabled goes on to another, unless it has
	// crossed this many channels. So caches that disagree for a moment cannot dead-letter it.
	maxRebalancingHops = 8
	// maxRelays bounds the names for which channels keep a binding. Past it, all of them choose again.
	maxRelays = 4096
)

// relayKey is the messages that one channel brings for one name. One courier at a time has them.
type relayKey struct {
	partner, channel string
	target           target
}

// relay is a channel's handle on a name.
type relay struct {
	Writer
	connection uint64
}

// arrivalTarget also says whether the message is free of any binding.
func (d *Dispatcher) arrivalTarget(e *peerv1.Envelope) (t target, free bool) {
	t.Name = routing.Name{Queue: e.GetQueue(), Manager: e.GetQueueManager()}
	if e.GetArrival().GetCluster() {
		t.scope = fromCluster
	}
	free = e.GetChosen() && !e.GetBound() && t.Manager == d.config.Name
	if free && e.GetHops() < maxRebalancingHops {
		t.Manager = ""
	}
	return t, free
}

// Onward implements transmit.Router.
func (d *Dispatcher) Onward(ctx context.Context, e *peerv1.Envelope) (queue.Parcel, error) {
	t, free := d.arrivalTarget(e)
	key := relayKey{e.GetArrival().GetPartner(), e.GetArrival().GetChannel(), t}
	d.mu.Lock()
	r := d.relays[key]
	if r == nil {
		r = &relay{Writer: Writer{dispatcher: d, target: t}}
		putBounded(d.relays, maxRelays, key, r)
	}
	d.mu.Unlock()

	m := queue.Decode(d.config.Store, e.GetMessage())
	c, err := r.steerArrival(ctx, e, m, free)
	if err != nil {
		return nil, err
	}
	parcel, err := d.pack(c, m, fromStore, trail{hops: e.GetHops() + 1})
	if err != nil {
		return nil, err
	}
	return parcel, nil
}

func (r *relay) steerArrival(ctx context.Context, e *peerv1.Envelope, m *clusqv1.Message, free bool) (course, error) {
	d := r.dispatcher
	p, err := d.plan(ctx, r.target, r.plan)
	if err != nil {
		return course{}, err
	}
	if connection := e.GetArrival().GetConnection(); p != r.plan || connection != r.connection {
		r.dropFailedBonds(p, connection != r.connection)
		r.plan, r.connection = p, connection
	}
	r.binding = p.onwardBinding()
	if free {
		r.binding = clusqv1.Binding_BINDING_NOT_FIXED
	}
	c, err := r.steer(ctx, m)
	if err == nil && !c.route.local && e.GetHops()+1 >= maxHops {
		err = reason.Errorf(reason.TooManyHops, "a message for %v has crossed %d channels, so the definitions on its way form a loop; follow it with clusq trace", r.target.Name, maxHops)
	}
	return c, err
}

// dropFailedBonds does for a channel what an application does by opening a queue again.
// Within one connection, messages wait in order for an instance that is only down.
func (r *relay) dropFailedBonds(p *plan, newConnection bool) {
	if len(r.bonds.byGroup) == 0 {
		return
	}
	candidates := r.dispatcher.survey(p)
	for group, bond := range r.bonds.byGroup {
		if bond == nil {
			continue
		}
		if at := p.find(bond.routes[0].lane); at < 0 || candidates[at].PutDisabled || newConnection && (!flows(candidates[at]) || candidates[at].Suspended) {
			r.bonds.byGroup[group] = nil
		}
	}
}
