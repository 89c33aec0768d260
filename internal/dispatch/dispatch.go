// Package dispatch carries out puts: it resolves a name, has routing choose an
// instance, and stores the message on a local queue or for a channel.
package dispatch

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transmit"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport/channel"
)

// localPatience bounds the lookup of a queue that has a local instance to fall back on.
const localPatience = time.Second

// Config is what a Dispatcher needs.
type Config struct {
	Name, QMID string
	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Directory  *repository.Directory
	Membership *membership.Membership
	// AwaitCluster fails while the queue manager has a cluster to join that it cannot ask yet.
	AwaitCluster func(ctx context.Context) error
	Condition    func(key channel.Key) (clusqv1.ChannelState, time.Time)
	Liveness     func(qmid string) (clusqv1.Liveness, time.Time)
	// Meet waits a moment for a first word on the liveness of members.
	Meet func(ctx context.Context, qmids []string)
}

// Dispatcher is safe for concurrent use.
type Dispatcher struct {
	config Config
	turns  atomic.Uint64 // Counts choices, to order channels by their last use.

	mu sync.Mutex
	// plans has those with a choice to make, so that all handles share one round-robin.
	plans map[target]*plan
}

// target is what an application opens. manager is empty if it names none.
type target struct{ queue, manager string }

// New returns a Dispatcher.
func New(config Config) *Dispatcher {
	return &Dispatcher{config: config, plans: map[target]*plan{}}
}

// generation changes whenever a plan may have to.
func (d *Dispatcher) generation() uint64 {
	return d.config.Catalog.Generation() + d.config.Directory.Generation()
}

// plan returns a current plan for t, given the one that the caller last had.
func (d *Dispatcher) plan(ctx context.Context, t target, last *plan) (*plan, error) {
	if last.current(d.generation()) {
		return last, nil
	}
	d.mu.Lock()
	shared := d.plans[t]
	d.mu.Unlock()
	if shared.current(d.generation()) {
		return shared, nil
	}
	made := &plan{generation: d.generation()}
	err := d.resolve(ctx, t, made)
	if len(made.routes) > 1 {
		d.config.Meet(ctx, made.strangers(shared))
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	if shared = d.plans[t]; err == nil && shared != nil && shared.generation >= made.generation {
		return shared, nil // Another has made it meanwhile.
	}
	if delete(d.plans, t); err != nil {
		return nil, err
	}
	if made.inherit(shared); len(made.routes) > 1 {
		d.plans[t] = made
	}
	return made, nil
}

func (d *Dispatcher) resolve(ctx context.Context, t target, p *plan) error {
	manager := d.config.Catalog.Manager()
	p.policy.MaxChannels = manager.Int(object.WorkloadChannels)
	if t.manager != "" && t.manager != d.config.Name {
		return d.resolveManager(ctx, t, p)
	}
	local := d.config.Catalog.Get(object.Queues, t.queue)
	if local == nil {
		return d.resolveRemote(ctx, t, p)
	}
	if local.Type != object.LocalQueue {
		return reason.Errorf(reason.WrongTypeForOption, "%s is a model queue, which holds no messages; open it to make a queue", local.Name)
	}
	p.add(d.localRoute(local))
	useQueue := local.Text(object.WorkloadUseQueue)
	p.policy.PreferLocal = useQueue == "LOCAL" || useQueue == "QMGR" && manager.Text(object.WorkloadUseQueue) == "LOCAL"
	if t.manager != "" || len(d.config.Membership.ClustersOf(local)) == 0 || p.policy.PreferLocal && local.On(object.Put) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, localPatience)
	defer cancel()
	found, _ := d.config.Directory.FindQueue(ctx, t.queue) // Without an answer, the local instance takes everything.
	if len(found.Records) == 0 {
		p.expires = time.Now().Add(10 * localPatience) // The name is not followed, so nothing else would end this plan.
	}
	d.addRemote(p, found.Records, nil)
	return nil
}

func (d *Dispatcher) resolveRemote(ctx context.Context, t target, p *plan) (err error) {
	var found repository.Found
	if t.manager == "" {
		if err = d.config.AwaitCluster(ctx); err == nil {
			found, err = d.config.Directory.FindQueue(ctx, t.queue)
		}
	}
	if d.addRemote(p, found.Records, nil); err != nil || len(p.routes) > 0 {
		return err
	}
	return reason.Errorf(reason.UnknownObject, "no queue %s on %s%s%s", t.queue, d.config.Name, inClusters(" or in", found.Asked),
		name.Suggest(t.queue, slices.Values(append(d.config.Catalog.Names(object.Queues), found.Similar))))
}

func inClusters(lead string, clusters []string) string {
	switch len(clusters) {
	case 0:
		return ""
	case 1:
		return lead + " cluster " + clusters[0]
	}
	return lead + " clusters " + strings.Join(clusters, ", ")
}

// resolveManager leaves it to that queue manager to find the queue, which need not be advertised.
func (d *Dispatcher) resolveManager(ctx context.Context, t target, p *plan) error {
	if err := d.config.AwaitCluster(ctx); err != nil {
		return err
	}
	found, err := d.config.Directory.FindManager(ctx, t.manager)
	if d.addRemote(p, found.Records, d.config.Directory.CachedQueue(t.queue)); err != nil || len(p.routes) > 0 {
		return err
	}
	return reason.Errorf(reason.UnknownManager, "no queue manager %s%s%s", t.manager, cmp.Or(inClusters(" in", found.Asked), ": "+d.config.Name+" is in no cluster"),
		name.Suggest(t.manager, slices.Values([]string{d.config.Name, found.Similar})))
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
