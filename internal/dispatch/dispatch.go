// Package dispatch decides where messages go. It gives package routing what this queue manager
// knows, and packs each message for the local queue or the channel that routing chooses.
package dispatch

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/demand"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transmit"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/routing"
)

// Past these bounds a cache is emptied. That costs a new resolution, or a round-robin's place in its cycle.
const (
	maxPlans = 16384
	maxPools = 65536
)

// Config is what a Dispatcher needs.
type Config struct {
	Name, QMID string
	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Directory  *repository.Directory
	Membership *membership.Membership
	Channels   *channels.Channels
	Demand     *demand.Watcher
	// Exit is used while CLWLEXIT is blank. It may be nil.
	Exit routing.Exit
	// AwaitCluster fails while the queue manager has a cluster to join that it cannot ask yet.
	AwaitCluster func(ctx context.Context) error
	Liveness     func(qmid string) (clusqv1.Liveness, time.Time)
	// Meet waits a moment for a first word on the liveness of members.
	Meet func(ctx context.Context, qmids []string)
}

// Dispatcher is safe for concurrent use.
type Dispatcher struct {
	config   Config
	turns    atomic.Uint64 // Counts choices, to order channels by their last use.
	compiled atomic.Pointer[compiledExit]

	mu    sync.Mutex
	plans map[target]*plan
	// pools has those with a choice to make, so that all handles share one round-robin.
	pools    map[routing.Name]*pool
	lastUses map[transmit.Lane]*atomic.Uint64
	relays   map[relayKey]*relay
}

// target is a name, and the purpose for which it is resolved.
type target struct {
	routing.Name
	scope scope
}

type scope uint8

const (
	// usual asks no cluster while the local instance takes everything.
	usual scope = iota
	// whole has every instance.
	whole
	// keyed is whole, and fails rather than take the local instance for the only one.
	keyed
	// fromCluster prefers the local instance, whatever CLWLUSEQ says.
	fromCluster
	// resolved is whole, for a name to which the local aliases have been applied already.
	resolved
)

// New returns a Dispatcher.
func New(config Config) *Dispatcher {
	return &Dispatcher{config: config, plans: map[target]*plan{}, pools: map[routing.Name]*pool{}, lastUses: map[transmit.Lane]*atomic.Uint64{}, relays: map[relayKey]*relay{}}
}

// generation changes whenever a plan may have to.
func (d *Dispatcher) generation() uint64 {
	return d.config.Catalog.Generation() + d.config.Directory.Generation() + d.config.Channels.Generation()
}

// plan returns a current plan for t, given the one that the caller last had. After a failure it shows how far the name resolves.
func (d *Dispatcher) plan(ctx context.Context, t target, last *plan) (*plan, error) {
	generation := d.generation()
	if last.current(generation) && last.target == t {
		return last, nil
	}
	d.mu.Lock()
	shared := d.plans[t]
	d.mu.Unlock()
	if shared.current(generation) {
		return shared, nil
	}
	made := &plan{target: t, generation: generation}
	err := d.resolve(ctx, made)
	if reason.Of(err) == reason.ClusterResolution && shared != nil && shared.byDefault {
		err = d.resolveByDefault(made) // No cluster knew the name when one last answered.
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.plans, t)
	if err == nil {
		putBounded(d.plans, maxPlans, t, made)
	}
	return made, err
}

func putBounded[K comparable, V any](cache map[K]V, limit int, key K, value V) {
	if len(cache) >= limit {
		clear(cache)
	}
	cache[key] = value
}

// share returns the pool of a name, with the given routes unless another plan has just brought it up to date.
func (d *Dispatcher) share(ctx context.Context, name routing.Name, generation uint64, routes []*route) *pool {
	if len(routes) < 2 {
		return newPool(generation, routes...)
	}
	d.mu.Lock()
	earlier := d.pools[name]
	d.mu.Unlock()
	d.config.Meet(ctx, earlier.strangers(routes))

	d.mu.Lock()
	defer d.mu.Unlock()
	if earlier = d.pools[name]; earlier != nil && earlier.generation >= generation {
		return earlier
	}
	made := newPool(generation, routes...)
	made.inherit(earlier)
	putBounded(d.pools, maxPools, name, made)
	return made
}

func (d *Dispatcher) lastUse(lane transmit.Lane) *atomic.Uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lastUses[lane] == nil {
		putBounded(d.lastUses, maxPools, lane, new(atomic.Uint64))
	}
	return d.lastUses[lane]
}

// KnownHosts names a few other queue managers that are known here to host a queue.
func (d *Dispatcher) KnownHosts(queue string) (hosts []string) {
	const few = 5
	for _, record := range d.config.Directory.Queues(func(name string) bool { return name == queue }) {
		if host := record.Member.GetName(); host != d.config.Name && len(hosts) < few {
			hosts = append(hosts, host)
		}
	}
	return slices.Compact(hosts)
}

// Usage is that of a local queue. The depth of a transmission queue is its lanes'.
func (d *Dispatcher) Usage(queueName string) queue.Usage {
	usage := d.config.Queues.Usage(queueName)
	usage.Depth += d.config.Outbox.Depth(queueName)
	return usage
}
