package dispatch

import (
	"cmp"
	"context"
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxGroups is how many groups one handle keeps together at a time. Past it, the one that began first is forgotten.
const maxGroups = 4096

// Writer is a queue opened for output. It is not safe for concurrent use.
type Writer struct {
	dispatcher  *Dispatcher
	target      target
	application string
	binding     clusqv1.Binding
	plan        *plan
	unpin       func()

	bound      *bond // With BINDING_OPEN.
	groups     map[string]*bond
	groupOrder []string
}

// bond is a choice that is kept. Its route follows changes to that one instance.
type bond struct {
	route      *route
	generation uint64
}

func (b *bond) proto(group string) *clusqv1.Bond {
	return &clusqv1.Bond{GroupId: []byte(group), QueueManager: b.route.key.Partner, Channel: b.route.key.Channel}
}

// Opening is what an application opens for output.
type Opening struct {
	Queue, Manager string
	Binding        clusqv1.Binding
	// Bonds are the choices of an earlier handle, which this one goes on with.
	Bonds []*clusqv1.Bond
	// Application is stamped on each message.
	Application string
}

func (d *Dispatcher) newWriter(ctx context.Context, o Opening) (w *Writer, err error) {
	if err := name.Check(o.Queue, name.MaxLength); err != nil {
		return nil, reason.Errorf(reason.BadObjectName, "%v", err)
	}
	if err := name.Check(o.Manager, name.MaxLength); err != nil && o.Manager != "" {
		return nil, reason.Errorf(reason.BadManagerName, "%v", err)
	}
	if _, known := clusqv1.Binding_name[int32(o.Binding)]; !known {
		return nil, reason.Errorf(reason.BadOptions, "binding %d is unknown to this queue manager; upgrade it", o.Binding)
	}
	w = &Writer{dispatcher: d, target: target{o.Queue, o.Manager}, application: o.Application, binding: o.Binding, unpin: func() {}}
	if w.plan, err = d.plan(ctx, w.target, nil); err != nil {
		return nil, err
	}
	if o.Manager != "" {
		w.binding = clusqv1.Binding_BINDING_OPEN
	} else if o.Binding == clusqv1.Binding_BINDING_UNSPECIFIED {
		w.binding = w.plan.defaultBinding()
	}
	return w, nil
}

// Open resolves a name. It may wait for the repositories.
func (d *Dispatcher) Open(ctx context.Context, o Opening) (*Writer, error) {
	w, err := d.newWriter(ctx, o)
	if err != nil {
		return nil, err
	}
	for _, earlier := range o.Bonds {
		if err := w.rebind(ctx, earlier); err != nil {
			return nil, err
		}
	}
	if err := w.bind(); err != nil {
		return nil, err
	}
	if w.bound != nil && w.bound.route.local || w.bound == nil && w.plan.onlyLocal() {
		if w.unpin, err = d.config.Queues.Pin(o.Queue); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func (p *plan) onlyLocal() bool { return len(p.routes) == 1 && p.routes[0].local }

// bind makes the choice of BINDING_OPEN. Where there is none to make, a disabled queue is reported at the put.
func (w *Writer) bind() error {
	if w.binding != clusqv1.Binding_BINDING_OPEN || w.bound != nil {
		return nil
	}
	chosen, err := w.dispatcher.choose(w.plan, true)
	if err != nil && w.target.manager == "" && !w.plan.onlyLocal() {
		return w.allDisabled(reason.ClusterPutInhibited)
	}
	w.bound = &bond{cmp.Or(chosen, w.plan.routes[0]), w.plan.generation}
	return nil
}

func (w *Writer) allDisabled(code reason.Code) error {
	return reason.Errorf(code, "every instance of queue %s has PUT(DISABLED); enable one with ALTER QLOCAL(%s) PUT(ENABLED)", w.target.queue, name.Quote(w.target.queue))
}

// rebind goes on with a choice that was made here, or on another queue manager that may have had it as its local instance.
func (w *Writer) rebind(ctx context.Context, earlier *clusqv1.Bond) error {
	p, err := w.dispatcher.plan(ctx, target{w.target.queue, earlier.GetQueueManager()}, nil)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(p.routes, func(r *route) bool { return r.key.Channel == earlier.GetChannel() })
	b := &bond{p.routes[max(at, 0)], p.generation}
	if group := string(earlier.GetGroupId()); group != "" {
		w.remember(group, b)
	} else {
		w.bound = b
	}
	return nil
}

// Bond returns the choice made at the open, or nil. A local queue outside any cluster is no choice.
func (w *Writer) Bond() *clusqv1.Bond {
	if w.bound == nil || w.bound.route.local && w.bound.route.receiver == nil {
		return nil
	}
	return w.bound.proto("")
}

// Close lets a local queue be deleted.
func (w *Writer) Close() { w.unpin() }

// Prepare takes over a message, and chooses where it goes.
func (w *Writer) Prepare(ctx context.Context, message *clusqv1.Message) (*Parcel, error) {
	if err := checkDescriptor(message); err != nil {
		return nil, err
	}
	group := string(message.GetGroupId())
	newGroup := w.groups[group] == nil
	r, bound, err := w.route(ctx, group)
	if err != nil {
		return nil, err
	}
	w.dispatcher.stamp(message, r.queue, w.application)
	parcel, err := w.dispatcher.pack(w.target.queue, r, bound, message)
	if b := w.groups[group]; err == nil && newGroup && b != nil {
		parcel.Receipt.Bond = b.proto(group)
	}
	return parcel, err
}

func (d *Dispatcher) openForOne(ctx context.Context, o Opening) (*Writer, error) {
	o.Binding = clusqv1.Binding_BINDING_NOT_FIXED
	w, err := d.newWriter(ctx, o)
	if err != nil {
		return nil, err
	}
	return w, w.bind()
}

// PrepareOne is Prepare with no open, and so with no binding.
func (d *Dispatcher) PrepareOne(ctx context.Context, o Opening, message *clusqv1.Message) (*Parcel, error) {
	w, err := d.openForOne(ctx, o)
	if err != nil {
		return nil, err
	}
	parcel, err := w.Prepare(ctx, message)
	if reason.Of(err) == reason.PutInhibited && o.Manager == "" && !w.plan.onlyLocal() {
		err = w.allDisabled(reason.ClusterPutInhibited)
	}
	return parcel, err
}

// Forward is PrepareOne for a message of the queue manager's own, whose descriptor stays as it is.
func (d *Dispatcher) Forward(ctx context.Context, queue, manager string, message *clusqv1.Message) (*Parcel, error) {
	w, err := d.openForOne(ctx, Opening{Queue: queue, Manager: manager})
	if err != nil {
		return nil, err
	}
	r, bound, err := w.route(ctx, "")
	if err != nil {
		return nil, err
	}
	parcel, err := d.pack(queue, r, bound, message)
	if err == nil {
		parcel.forwarded = true
	}
	return parcel, err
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
		return nil, false, w.allDisabled(reason.PutInhibited)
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
