package dispatch

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transmit"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// healthLifetime is how long a stream of puts goes on with one look at its channels.
const healthLifetime = 5 * time.Millisecond

var defaultReceiver = object.New(object.ClusterReceiver, "")

// pool is the routes to one name, with their round-robin.
type pool struct {
	generation uint64
	routes     []*route

	mu         sync.Mutex
	candidates []routing.Candidate // One for each route.
	examined   time.Time
}

func newPool(generation uint64, routes ...*route) *pool {
	p := &pool{generation: generation, routes: routes}
	for i, r := range routes {
		receiver, host := cmp.Or(r.receiver, defaultReceiver), i
		if i > 0 && routes[i-1].qmid == r.qmid {
			host = p.candidates[i-1].Host
		}
		p.candidates = append(p.candidates, routing.Candidate{
			Host: host, Seed: routing.Hash(r.host), Local: r.local, PutDisabled: !r.queue.On(object.Put), Suspended: r.suspended,
			QueueRank: digit(r.queue, object.WorkloadRank), QueuePriority: digit(r.queue, object.WorkloadPriority),
			ChannelRank: digit(receiver, object.WorkloadRank), ChannelPriority: digit(receiver, object.WorkloadPriority),
			NetPriority: digit(receiver, object.NetPriority), Weight: min(max(1, receiver.Int(object.WorkloadWeight)), 99),
		})
	}
	return p
}

// digit keeps what another queue manager has advertised within its range.
func digit(d *object.Definition, keyword object.Keyword) int { return min(max(0, d.Int(keyword)), 9) }

// strangers returns the hosts among routes that p, which may be nil, does not have.
func (p *pool) strangers(routes []*route) (qmids []string) {
	known := map[string]bool{}
	if p != nil {
		for _, r := range p.routes {
			known[r.qmid] = true
		}
	}
	for _, r := range routes {
		if !r.local && !known[r.qmid] {
			qmids = append(qmids, r.qmid)
		}
	}
	return qmids
}

// inherit carries the round-robin on from an earlier pool, which may be nil.
func (p *pool) inherit(earlier *pool) {
	if earlier == nil {
		return
	}
	earlier.mu.Lock()
	defer earlier.mu.Unlock()
	credits := map[transmit.Lane]int{}
	for i, r := range earlier.routes {
		credits[r.lane] = earlier.candidates[i].Credit
	}
	for i, r := range p.routes {
		p.candidates[i].Credit = credits[r.lane]
	}
}

// find returns the index of a lane's route, or -1.
func (p *pool) find(lane transmit.Lane) int {
	return slices.IndexFunc(p.routes, func(r *route) bool { return r.lane == lane })
}

// examine brings the candidates up to date. The caller holds the pool's lock.
func (d *Dispatcher) examine(p *plan, fresh bool) {
	if limit := p.policy.MaxChannels; limit > 0 && limit < len(p.routes) {
		for i, r := range p.routes {
			if r.lastUse != nil {
				p.candidates[i].LastUsed = r.lastUse.Load()
			}
		}
	}
	if !fresh && (len(p.routes) == 1 || time.Since(p.examined) < healthLifetime) {
		return
	}
	var unheard []int
	for i, r := range p.routes {
		c := &p.candidates[i]
		if r.lane.Partner != "" {
			c.Health, c.Paused = d.health(p, r)
		}
		if r.queue.On(object.WorkloadReaders) {
			word := d.demand(r)
			c.Demand = demands[word]
			if word == peerv1.Demand_DEMAND_UNSPECIFIED && c.Health == routing.Healthy {
				unheard = append(unheard, i)
			}
		}
	}
	// A first choice may bind messages for good, so it must not guess. All hosts have been asked by now.
	for _, i := range unheard {
		r := p.routes[i]
		d.config.Demand.AwaitFirst(r.qmid, r.queue.Name)
		p.candidates[i].Demand = demands[d.demand(r)]
	}
	p.examined = time.Now()
}

// survey returns a copy of the candidates as they are now, each marked with the rule that removes it.
func (d *Dispatcher) survey(p *plan) []routing.Candidate {
	p.mu.Lock()
	defer p.mu.Unlock()
	d.examine(p, true)
	candidates := slices.Clone(p.candidates)
	_ = routing.Filter(candidates, p.policy) // The marks say it too.
	return candidates
}

// health believes the channel over gossip, if the channel has heard from the member since.
func (d *Dispatcher) health(p *plan, r *route) (health routing.Health, paused bool) {
	condition := d.config.Channels.Condition(r.lane.Key)
	liveness, since := d.config.Liveness(r.qmid)
	down := liveness == clusqv1.Liveness_LIVENESS_DEAD || liveness == clusqv1.Liveness_LIVENESS_LEFT
	switch {
	case condition.State == clusqv1.ChannelState_CHANNEL_STATE_STOPPED:
		return routing.Halted, false
	case condition.State == clusqv1.ChannelState_CHANNEL_STATE_RETRYING || down && !condition.Heard.After(since):
		return routing.Failing, false
	case len(condition.Paused) == 0 || !p.picksHost():
		// The pool of a queue manager serves all its queues, so that one being full says nothing of it.
		return routing.Healthy, false
	}
	to := p.address(r)
	return routing.Healthy, condition.Paused.Has(to.Queue, to.Manager)
}

var demands = map[peerv1.Demand]routing.Demand{peerv1.Demand_DEMAND_UNREAD: routing.Unread, peerv1.Demand_DEMAND_NEARLY_FULL: routing.NearlyFull}

func (d *Dispatcher) demand(r *route) peerv1.Demand {
	if r.local {
		return d.config.Demand.Own(r.queue.Name)
	}
	return d.config.Demand.Of(r.qmid, r.addresses, r.queue.Name)
}

// flows is true of a candidate that would get a message at once.
func flows(c routing.Candidate) bool {
	return !c.PutDisabled && c.Health == routing.Healthy && !c.Paused
}
