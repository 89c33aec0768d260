package dispatch

import (
	"context"
	"slices"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// maxGroups is how many groups one handle keeps together at a time. Past it, the one that began first is forgotten.
const maxGroups = 4096

// bonds is the choices that a handle keeps, each as a plan with one route. That of the open has the group "".
type bonds struct {
	byGroup map[string]*plan
	order   []string
}

func (b *bonds) keep(group string, bond *plan) {
	if b.byGroup == nil {
		b.byGroup = map[string]*plan{}
	}
	if _, known := b.byGroup[group]; !known && group != "" {
		if len(b.order) == maxGroups {
			delete(b.byGroup, b.order[0])
			b.order = b.order[1:]
		}
		b.order = append(b.order, group)
	}
	b.byGroup[group] = bond
}

func bondProto(group string, r *route) *clusqv1.Bond {
	return &clusqv1.Bond{GroupId: []byte(group), QueueManager: r.host, Channel: r.lane.Channel}
}

// routesAt returns the ways to one host of a plan's name, even if it no longer advertises that.
func (d *Dispatcher) routesAt(p *plan, host string) []*route {
	to := p.path.To
	if host == d.config.Name {
		if local := d.config.Catalog.Get(object.Queues, to.Queue); local != nil && local.Type == object.LocalQueue {
			return []*route{d.localRoute(local)}
		}
		return nil
	}
	advertisedName := to.Queue
	if to.Manager != "" && to.Manager != host {
		advertisedName = to.Manager
	}
	routes := d.remoteRoutes(d.config.Directory.Partner(host))
	for _, r := range routes {
		r.queue = d.advertisedAt(advertisedName, r.qmid)
	}
	return routes
}

func (p *plan) tiedTo(r *route) *plan {
	bond := p.narrowed(r)
	bond.instance = nil // The route has it.
	return bond
}

// renew follows changes to a bond's instance. It returns nil if the name now leads somewhere else altogether.
func (d *Dispatcher) renew(bond *plan) (*plan, error) {
	generation, old := d.generation(), bond.routes[0]
	if bond.generation == generation {
		return bond, nil
	}
	routes := d.routesAt(bond, old.host)
	if old.local && len(routes) == 0 {
		return nil, reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", bond.path.To.Queue)
	}
	path, err := d.Path(bond.target.Name)
	if err != nil || path.To != bond.path.To || path.End == routing.AtTransmissionQueue {
		return nil, err
	}
	at := slices.IndexFunc(routes, func(r *route) bool { return r.lane == old.lane })
	if at < 0 {
		return nil, reason.Errorf(reason.NoDestinations, "this handle is bound to %s over channel %s, which is no longer in a cluster with %s; open the queue again", old.host, old.lane.Channel, d.config.Name)
	}
	bond = bond.tiedTo(routes[at])
	bond.generation = generation
	d.follow(bond, path)
	return bond, nil
}

// rebind goes on with a choice that was made here, or on another queue manager that may have had it as its local instance.
func (d *Dispatcher) rebind(ctx context.Context, p *plan, earlier *clusqv1.Bond) (*plan, error) {
	host := earlier.GetQueueManager()
	if host != d.config.Name {
		if _, err := d.config.Directory.FindManager(ctx, host); err != nil {
			return nil, err
		}
	}
	routes := d.routesAt(p, host)
	if len(routes) == 0 {
		return nil, reason.Errorf(reason.UnknownManager, "the handle is bound to %s at %.48s, which %s cannot reach; open the queue again", p.path.To.Queue, host, d.config.Name)
	}
	return p.tiedTo(routes[max(0, slices.IndexFunc(routes, func(r *route) bool { return r.lane.Channel == earlier.GetChannel() }))]), nil
}
