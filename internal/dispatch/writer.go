package dispatch

import (
	"context"
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxGroups is how many groups one handle keeps together at a time. Past it, the one that began first is forgotten.
const maxGroups = 4096

// Writer is a queue opened for output. It is not safe for concurrent use.
type Writer struct {
	dispatcher *Dispatcher
	target     target
	binding    clusqv1.Binding
	plan       *plan
	unpin      func()

	bound      *bond // With BINDING_OPEN.
	groups     map[string]*bond
	groupOrder []string
}

// bond is a choice that is kept. Its route follows changes to that one instance.
type bond struct {
	route      *route
	generation uint64
}

// Open resolves a name. It may wait for the repositories.
func (d *Dispatcher) Open(ctx context.Context, queue, manager string, binding clusqv1.Binding) (*Writer, error) {
	if err := name.Check(manager, name.MaxLength); err != nil && manager != "" {
		return nil, reason.Errorf(reason.BadManagerName, "%v", err)
	}
	if _, known := clusqv1.Binding_name[int32(binding)]; !known {
		return nil, reason.Errorf(reason.BadOptions, "binding %d is unknown to this queue manager; upgrade it", binding)
	}
	w := &Writer{dispatcher: d, target: target{queue, manager}, binding: binding, unpin: func() {}}
	p, err := d.plan(ctx, w.target, nil)
	if err != nil {
		return nil, err
	}
	if w.plan = p; manager != "" {
		w.binding = clusqv1.Binding_BINDING_OPEN
	} else if binding == clusqv1.Binding_BINDING_UNSPECIFIED {
		w.binding = p.defaultBinding()
	}
	first := p.routes[0]
	onlyLocal := first.local && len(p.routes) == 1
	if w.binding == clusqv1.Binding_BINDING_OPEN {
		if chosen, err := d.choose(p, true); err == nil {
			first = chosen
		} else if manager == "" && !onlyLocal {
			return nil, reason.Errorf(reason.ClusterPutInhibited, "every instance of queue %s has PUT(DISABLED); enable one with ALTER QLOCAL(%s) PUT(ENABLED)", queue, name.Quote(queue))
		}
		w.bound = &bond{first, p.generation}
	}
	if first.local && (w.bound != nil || onlyLocal) {
		if w.unpin, err = d.config.Queues.Pin(queue); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// Close lets a local queue be deleted.
func (w *Writer) Close() { w.unpin() }

// Put takes over message, and stores it. It is confirmed once the ticket closes.
func (w *Writer) Put(ctx context.Context, message *clusqv1.Message) (*clusqv1.Stored, store.Ticket, error) {
	if err := checkDescriptor(message); err != nil {
		return nil, nil, err
	}
	r, bound, err := w.route(ctx, string(message.GetGroupId()))
	if err != nil {
		return nil, nil, err
	}
	ticket, err := w.dispatcher.store(w.target.queue, r, bound, message)
	return &clusqv1.Stored{MessageId: message.GetId(), QueueManager: r.key.Partner}, ticket, err
}

func (w *Writer) route(ctx context.Context, group string) (r *route, bound bool, err error) {
	b := w.bound
	if b == nil {
		b = w.groups[group]
	}
	if b != nil {
		err = w.dispatcher.renew(b, w.target.queue)
		return b.route, true, err
	}
	p, err := w.dispatcher.plan(ctx, w.target, w.plan)
	if err != nil {
		return nil, false, err
	}
	w.plan = p
	if r, err = w.dispatcher.choose(p, false); err != nil {
		return nil, false, reason.Errorf(reason.PutInhibited, "every instance of queue %s has PUT(DISABLED); enable one with ALTER QLOCAL(%s) PUT(ENABLED)", w.target.queue, name.Quote(w.target.queue))
	}
	if bound = w.binding == clusqv1.Binding_BINDING_GROUP && group != ""; bound {
		w.remember(group, &bond{r, p.generation})
	}
	return r, bound, nil
}

func (w *Writer) remember(group string, b *bond) {
	if w.groups == nil {
		w.groups = map[string]*bond{}
	}
	if len(w.groupOrder) == maxGroups {
		delete(w.groups, w.groupOrder[0])
		w.groupOrder = w.groupOrder[1:]
	}
	w.groups[group], w.groupOrder = b, append(w.groupOrder, group)
}

// renew keeps a bond to an instance that is no longer advertised, but not to a channel that has gone.
func (d *Dispatcher) renew(b *bond, queue string) error {
	generation, key := d.generation(), b.route.key
	if b.generation == generation {
		return nil
	}
	var p plan
	if !b.route.local {
		d.addRemote(&p, d.config.Directory.Partner(key.Partner), d.config.Directory.CachedQueue(queue))
	} else if local := d.config.Catalog.Get(object.Queues, queue); local != nil {
		p.add(d.localRoute(local))
	}
	at := slices.IndexFunc(p.routes, func(r *route) bool { return r.key == key })
	switch {
	case at >= 0:
		b.route, b.generation = p.routes[at], generation
		return nil
	case b.route.local:
		return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", queue)
	}
	return reason.Errorf(reason.NoDestinations, "this handle is bound to %s over channel %s, which is no longer in a cluster with %s; open the queue again", key.Partner, key.Channel, d.config.Name)
}
