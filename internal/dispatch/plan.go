package dispatch

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/routing"
	"github.com/clusq/clusq/transport/channel"
)

// healthLifetime is how long a stream of puts goes on with one look at its channels.
const healthLifetime = 5 * time.Millisecond

// route is an instance of a queue, and the way to it. It is never changed once made.
type route struct {
	key  channel.Key // Of a local instance, only the partner: this queue manager.
	qmid string
	// queue has the advertised attributes of a remote instance. receiver may be nil for a local one.
	queue, receiver  *object.Definition
	local, suspended bool
}

// plan is the routes to one target, at one generation.
type plan struct {
	generation uint64
	expires    time.Time // If it is not zero.
	routes     []*route
	policy     routing.Policy

	mu         sync.Mutex
	candidates []routing.Candidate // One for each route.
	examined   time.Time
}

func (p *plan) current(generation uint64) bool {
	return p != nil && p.generation == generation && (p.expires.IsZero() || time.Now().Before(p.expires))
}

// add relies on the routes to one queue manager coming together.
func (p *plan) add(r *route) {
	receiver := cmp.Or(r.receiver, object.New(object.ClusterReceiver, ""))
	host := len(p.routes)
	if host > 0 && p.routes[host-1].qmid == r.qmid {
		host = p.candidates[host-1].Host
	}
	p.routes = append(p.routes, r)
	p.candidates = append(p.candidates, routing.Candidate{
		Host: host, Local: r.local, PutDisabled: !r.queue.On(object.Put), Suspended: r.suspended,
		QueueRank: r.queue.Int(object.WorkloadRank), QueuePriority: r.queue.Int(object.WorkloadPriority),
		ChannelRank: receiver.Int(object.WorkloadRank), ChannelPriority: receiver.Int(object.WorkloadPriority),
		NetPriority: receiver.Int(object.NetPriority), Weight: max(1, receiver.Int(object.WorkloadWeight)),
	})
}

// strangers returns the hosts that an earlier plan, which may be nil, did not have.
func (p *plan) strangers(earlier *plan) (qmids []string) {
	for _, r := range p.routes {
		if !r.local && (earlier == nil || !slices.ContainsFunc(earlier.routes, func(old *route) bool { return old.qmid == r.qmid })) {
			qmids = append(qmids, r.qmid)
		}
	}
	return qmids
}

// inherit carries the round-robin on from an earlier plan.
func (p *plan) inherit(earlier *plan) {
	if earlier == nil {
		return
	}
	earlier.mu.Lock()
	defer earlier.mu.Unlock()
	before := map[channel.Key]routing.Candidate{}
	for i, r := range earlier.routes {
		before[r.key] = earlier.candidates[i]
	}
	for i, r := range p.routes {
		p.candidates[i].Credit, p.candidates[i].LastUsed = before[r.key].Credit, before[r.key].LastUsed
	}
}

func (d *Dispatcher) localRoute(queue *object.Definition) *route {
	r := &route{key: channel.Key{Partner: d.config.Name}, qmid: d.config.QMID, queue: queue, local: true}
	clusters := d.config.Membership.ClustersOf(queue)
	if len(clusters) == 0 {
		return r
	}
	r.suspended = !slices.ContainsFunc(clusters, func(cluster string) bool { return !d.config.Membership.Suspended(cluster) })
	for _, receiver := range d.config.Membership.Channels(object.ClusterReceiver) {
		if r.receiver == nil && slices.ContainsFunc(d.config.Membership.ClustersOf(receiver), func(cluster string) bool { return slices.Contains(clusters, cluster) }) {
			r.receiver = receiver
		}
	}
	return r
}

// addRemote adds a route for each channel in records. A record without a queue takes its host's from instances.
// A channel in several clusters is one route, suspended only if it is in all of them.
func (d *Dispatcher) addRemote(p *plan, records, instances []repository.Record) {
	var routes []*route
	byKey := map[channel.Key]*route{}
	for _, record := range records {
		member, advertised := record.Member, record.Queue
		if member.GetName() == d.config.Name {
			continue
		}
		if at := slices.IndexFunc(instances, func(instance repository.Record) bool { return instance.Member.GetQmid() == member.GetQmid() }); at >= 0 {
			advertised = instances[at].Queue
		}
		queue := object.New(object.LocalQueue, advertised.GetName(), advertised.GetAttributes()...)
		for _, receiver := range member.GetReceivers() {
			key := channel.Key{Partner: member.GetName(), Channel: receiver.GetChannel()}
			if byKey[key] == nil {
				byKey[key] = &route{key: key, qmid: member.GetQmid(), queue: queue, receiver: channels.Settings(receiver), suspended: true}
				routes = append(routes, byKey[key])
			}
			byKey[key].suspended = byKey[key].suspended && member.GetSuspended()
		}
	}
	for _, r := range routes {
		p.add(r)
	}
}

// choose moves the round-robin on. fresh makes it look at the channels even if it just has.
func (d *Dispatcher) choose(p *plan, fresh bool) (*route, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.routes) > 1 && (fresh || time.Since(p.examined) > healthLifetime) {
		for i, r := range p.routes {
			p.candidates[i].Health = d.health(r)
		}
		p.examined = time.Now()
	}
	chosen, err := routing.Choose(p.candidates, p.policy)
	if err != nil {
		return nil, err
	}
	p.candidates[chosen].LastUsed = d.turns.Add(1)
	return p.routes[chosen], nil
}

// health believes the channel over gossip, if the channel has heard from the member since.
func (d *Dispatcher) health(r *route) routing.Health {
	if r.local {
		return routing.Healthy
	}
	state, heard := d.config.Condition(r.key)
	liveness, since := d.config.Liveness(r.qmid)
	down := liveness == clusqv1.Liveness_LIVENESS_DEAD || liveness == clusqv1.Liveness_LIVENESS_LEFT
	switch {
	case state == clusqv1.ChannelState_CHANNEL_STATE_STOPPED:
		return routing.Halted
	case state == clusqv1.ChannelState_CHANNEL_STATE_RETRYING || down && !heard.After(since):
		return routing.Failing
	}
	return routing.Healthy
}

// defaultBinding is the DEFBIND of the local instance, or else of the first that takes puts.
func (p *plan) defaultBinding() clusqv1.Binding {
	first := max(0, slices.IndexFunc(p.routes, func(r *route) bool { return r.local || r.queue.On(object.Put) }))
	switch p.routes[first].queue.Text(object.DefaultBinding) {
	case "NOTFIXED":
		return clusqv1.Binding_BINDING_NOT_FIXED
	case "GROUP":
		return clusqv1.Binding_BINDING_GROUP
	}
	return clusqv1.Binding_BINDING_OPEN
}
