package dispatch

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/routing"
)

const (
	// localPatience bounds the lookup of a queue that has a local instance to fall back on.
	localPatience = time.Second
	// unfollowedLifetime ends a plan that rests on a name which no cluster knows: nothing tells of a change to such a name.
	unfollowedLifetime = 10 * time.Second
)

// definitions implements routing.Definitions.
type definitions struct{ *Config }

func (c definitions) Queue(queueName string) routing.Definition {
	switch d := c.Catalog.Get(object.Queues, queueName); {
	case d == nil:
		return routing.Definition{}
	case d.Type == object.ModelQueue:
		return routing.Definition{Kind: routing.Model}
	case d.Type == object.AliasQueue:
		return routing.Definition{Kind: routing.Alias, Target: routing.Name{Queue: d.Text(object.Target)}}
	case d.Type == object.RemoteQueue:
		return routing.Definition{Kind: routing.Remote, Target: routing.Name{Queue: d.Text(object.RemoteName), Manager: d.Text(object.RemoteManager)}, Via: d.Text(object.Transmission)}
	case !d.IsTransmissionQueue():
		return routing.Definition{Kind: routing.Local}
	case d.Name == object.ClusterTransmissionQueue || d.Text(object.ClusterChannels) != "":
		return routing.Definition{Kind: routing.ClusterTransmission}
	}
	return routing.Definition{Kind: routing.Transmission}
}

func (d *Dispatcher) resolver() routing.Resolver {
	return routing.Resolver{Manager: d.config.Name, DefaultVia: d.config.Catalog.Manager().Text(object.DefaultTransmission), Definitions: definitions{&d.config}}
}

// refusal gives an error of package routing its reason code.
func refusal(err error, hint string) error {
	if r, refused := errors.AsType[*routing.Refusal](err); refused {
		return reason.Errorf(r.Reason, "%s%s", r.Cause, hint)
	}
	return err
}

func (d *Dispatcher) suggestQueue(queueName string, more ...string) string {
	return name.Suggest(queueName, slices.Values(append(d.config.Catalog.Names(object.Queues), more...)))
}

// Path applies this queue manager's own definitions to a name, and asks no cluster.
func (d *Dispatcher) Path(to routing.Name) (routing.Path, error) {
	path, err := d.resolver().Resolve(to)
	for _, step := range path.Steps {
		if err := d.config.Catalog.Get(object.Queues, step.Name).CheckTarget(); err != nil {
			return path, err
		}
	}
	if err = refusal(err, ""); reason.Of(err) == reason.UnknownObject {
		err = reason.Errorf(reason.UnknownObject, "%v%s", err, d.suggestQueue(path.To.Queue))
	}
	return path, err
}

func (d *Dispatcher) follow(p *plan, path routing.Path) {
	p.path, p.first, p.disabled = path, nil, nil
	for _, step := range path.Steps {
		if definition := d.config.Catalog.Get(object.Queues, step.Name); definition != nil && step.Kind != routing.Local {
			p.first = cmp.Or(p.first, definition)
			if p.disabled == nil && !definition.On(object.Put) {
				p.disabled = definition
			}
		}
	}
}

func (d *Dispatcher) resolve(ctx context.Context, p *plan) (err error) {
	path := routing.Path{To: p.target.Name, End: routing.AtClusterQueue}
	switch {
	case p.target.scope != resolved:
		path, err = d.Path(p.target.Name)
	case path.To.Manager != "":
		path.End = routing.AtClusterManager
	case d.isClusterQueue(d.config.Catalog.Get(object.Queues, path.To.Queue)):
		path.End = routing.AtLocalQueue
	}
	d.follow(p, path)
	if err != nil {
		return err
	}
	manager := d.config.Catalog.Manager()
	p.policy.MaxChannels, p.exit = manager.Int(object.WorkloadChannels), d.exitOf(manager)
	switch path.End {
	case routing.AtLocalQueue:
		return d.resolveLocal(ctx, p, manager)
	case routing.AtClusterQueue:
		return d.resolveQueue(ctx, p)
	case routing.AtClusterManager:
		return d.resolveManager(ctx, p)
	}
	p.transmit()
	return nil
}

func (p *plan) transmit() {
	p.pool = newPool(p.generation, &route{lane: transmit.Lane{Queue: p.path.Via}, queue: unadvertised})
}

func (d *Dispatcher) isClusterQueue(queue *object.Definition) bool {
	return queue != nil && queue.Type == object.LocalQueue && len(d.config.Membership.ClustersOf(queue)) > 0
}

func (d *Dispatcher) resolveLocal(ctx context.Context, p *plan, manager *object.Definition) error {
	queue := d.config.Catalog.Get(object.Queues, p.path.To.Queue)
	if queue == nil {
		return reason.Errorf(reason.UnknownObject, "no queue %s on %s", p.path.To.Queue, d.config.Name)
	}
	local := d.localRoute(queue)
	p.pool = newPool(p.generation, local)
	if p.path.Pinned || !d.isClusterQueue(queue) {
		return nil
	}
	useQueue := queue.Text(object.WorkloadUseQueue)
	if useQueue == "QMGR" {
		useQueue = manager.Text(object.WorkloadUseQueue)
	}
	p.balanced = true
	p.policy.PreferLocal = p.target.scope == fromCluster || useQueue == "LOCAL" && !local.shutOut
	settled := p.policy.PreferLocal && queue.On(object.Put)
	if settled && p.target.scope == fromCluster {
		p.exit = nil
		return nil
	}
	if settled && p.target.scope == usual && p.exit == nil && !queue.On(object.WorkloadReaders) {
		return nil
	}
	if p.target.scope != keyed {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, localPatience)
		defer cancel()
	}
	found, err := d.config.Directory.FindQueue(ctx, queue.Name)
	if err != nil && p.target.scope == keyed {
		return err
	}
	p.unanswered = err != nil
	if len(found.Records) == 0 {
		p.expires = time.Now().Add(unfollowedLifetime)
	}
	p.pool = d.share(ctx, p.path.To, p.generation, append([]*route{local}, d.remoteRoutes(queuesIn(found.Records))...))
	return nil
}

func (d *Dispatcher) resolveQueue(ctx context.Context, p *plan) error {
	if err := d.config.AwaitCluster(ctx); err != nil {
		return err
	}
	found, err := d.config.Directory.FindQueue(ctx, p.path.To.Queue)
	if err != nil {
		return err
	}
	routes := d.remoteRoutes(queuesIn(found.Records))
	if len(routes) == 0 {
		return refusal(d.resolver().Unknown(p.path, inClusters(" or in", found.Asked)), d.suggestQueue(p.path.To.Queue, found.Similar))
	}
	p.balanced, p.pool = true, d.share(ctx, p.path.To, p.generation, routes)
	return nil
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
// A member goes before an alias of its name, and what is known before what must be asked.
func (d *Dispatcher) resolveManager(ctx context.Context, p *plan) error {
	if err := d.config.AwaitCluster(ctx); err != nil {
		return err
	}
	manager, directory, unknown := p.path.To.Manager, d.config.Directory, ""
	var routes []*route
	if len(directory.CachedManager(manager)) > 0 || len(d.remoteRoutes(managerAliasesIn(directory.CachedQueue(manager)))) == 0 {
		found, err := directory.FindManager(ctx, manager)
		if err != nil {
			return err
		}
		routes = d.remoteRoutes(found.Records)
		unknown = cmp.Or(inClusters(" in", found.Asked), ": "+d.config.Name+" is in no cluster") + name.Suggest(manager, slices.Values([]string{d.config.Name, found.Similar}))
	}
	if len(routes) > 0 {
		p.instance = d.advertisedAt(p.path.To.Queue, routes[0].qmid)
	} else if found, err := directory.FindQueue(ctx, manager); err != nil {
		return err
	} else {
		routes = d.remoteRoutes(managerAliasesIn(found.Records))
	}
	switch {
	case len(routes) > 0:
		p.balanced, p.pool = true, d.share(ctx, routing.Name{Manager: manager}, p.generation, routes)
		return nil
	case d.resolver().DefaultVia != "" && p.target.scope != resolved:
		return d.resolveByDefault(p)
	}
	return reason.Errorf(reason.UnknownManager, "no queue manager %s%s; outside the clusters it needs a transmission queue of its name, an alias or DEFXMITQ", manager, unknown)
}

func (d *Dispatcher) resolveByDefault(p *plan) error {
	path, err := d.resolver().Default(p.path)
	d.follow(p, path)
	if err != nil {
		return refusal(err, "")
	}
	p.byDefault, p.expires = true, time.Now().Add(unfollowedLifetime)
	p.transmit()
	return nil
}

// Describe returns what is known here of a cluster queue: the attributes that its first instance advertises.
func (d *Dispatcher) Describe(ctx context.Context, queueName string) ([]object.Value, error) {
	p, err := d.plan(ctx, target{Name: routing.Name{Queue: queueName}}, nil)
	if err != nil {
		return nil, err
	}
	queue := p.routes[0].queue
	return slices.DeleteFunc(queue.Values(), func(value object.Value) bool {
		return !queue.Type.Attribute(object.Keyword(value.GetName())).Advertised
	}), nil
}
