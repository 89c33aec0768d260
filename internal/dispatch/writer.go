package dispatch

import (
	"cmp"
	"context"
	"errors"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// Writer is a queue opened for output. It is not safe for concurrent use.
type Writer struct {
	dispatcher  *Dispatcher
	target      target
	application string
	user        string
	binding     clusqv1.Binding
	// insists is true if the application has itself asked for a binding that a key would break.
	insists bool
	// once is true if it serves one message, with no open.
	once bool
	// dry moves no counter.
	dry bool

	plan  *plan
	bonds bonds
	unpin func()
}

// Opening is what an application opens for output.
type Opening struct {
	Queue, Manager string
	Binding        clusqv1.Binding
	// Bonds are the choices of an earlier handle, which this one goes on with.
	Bonds []*clusqv1.Bond
	// Application and User are stamped on each message.
	Application, User string
}

func (o Opening) check() error {
	if err := name.Check(o.Queue, name.MaxLength); err != nil {
		return reason.Errorf(reason.BadObjectName, "%v", err)
	}
	if err := name.Check(o.Manager, name.MaxLength); err != nil && o.Manager != "" {
		return reason.Errorf(reason.BadManagerName, "%v", err)
	}
	if _, known := clusqv1.Binding_name[int32(o.Binding)]; !known {
		return reason.Errorf(reason.BadOptions, "binding %d is unknown to this queue manager; upgrade it", o.Binding)
	}
	return nil
}

func (d *Dispatcher) newWriter(ctx context.Context, o Opening) (w *Writer, err error) {
	if err := cmp.Or(o.check(), d.config.Catalog.CheckOpen(o.Queue)); err != nil {
		return nil, err
	}
	w = &Writer{
		dispatcher: d, target: target{Name: routing.Name{Queue: o.Queue, Manager: o.Manager}}, application: o.Application, user: o.User, unpin: func() {},
		insists: o.Binding == clusqv1.Binding_BINDING_OPEN || o.Binding == clusqv1.Binding_BINDING_GROUP,
	}
	if w.plan, err = d.plan(ctx, w.target, nil); err != nil {
		return nil, err
	}
	w.binding = cmp.Or(o.Binding, w.plan.openBinding())
	return w, nil
}

// Open resolves a name. It may wait for the repositories.
func (d *Dispatcher) Open(ctx context.Context, o Opening) (*Writer, error) {
	w, err := d.newWriter(ctx, o)
	if err != nil || w.plan.path.End == routing.AtTransmissionQueue {
		return w, err
	}
	for _, earlier := range o.Bonds {
		bond, err := d.rebind(ctx, w.plan, earlier)
		if err != nil {
			return nil, err
		}
		w.bonds.keep(string(earlier.GetGroupId()), bond)
	}
	if err := w.bindAtOpen(); err != nil {
		return nil, err
	}
	if cmp.Or(w.bonds.byGroup[""], w.plan).onlyLocal() {
		if w.unpin, err = d.config.Queues.Pin(w.plan.path.To.Queue); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// bindAtOpen makes the choice that DEFBIND(OPEN) asks for, before there is any message.
func (w *Writer) bindAtOpen() error {
	if w.binding != clusqv1.Binding_BINDING_OPEN || w.bonds.byGroup[""] != nil || w.plan.path.End == routing.AtTransmissionQueue {
		return nil
	}
	r, err := w.choose(choice{lasting: true})
	if err == nil {
		w.bonds.keep("", w.plan.narrowed(r))
	}
	return err
}

// choose falls back on a local instance when all are put-disabled, so that an open succeeds, and each put says why it fails.
func (w *Writer) choose(c choice) (*route, error) {
	c.dry = w.dry
	r, _, err := w.dispatcher.choose(w.plan, c)
	if !errors.Is(err, routing.ErrPutDisabled) {
		return r, err
	}
	if r = w.plan.routes[0]; r.local && (c.message == nil || w.plan.onlyLocal()) {
		return r, nil
	}
	code := reason.PutInhibited
	if !r.local && (c.message == nil || w.once) {
		code = reason.ClusterPutInhibited
	}
	return nil, reason.Errorf(code, "every instance of queue %s has PUT(DISABLED); enable one with ALTER QLOCAL(%s) PUT(ENABLED)", r.queue.Name, name.Quote(r.queue.Name))
}

// Bond returns the choice made at the open, or nil. A local queue outside any cluster is no choice.
func (w *Writer) Bond() *clusqv1.Bond {
	if bond := w.bonds.byGroup[""]; bond != nil && bond.routes[0].receiver != nil {
		return bondProto("", bond.routes[0])
	}
	return nil
}

// Close lets a local queue be deleted.
func (w *Writer) Close() { w.unpin() }

// Prepare takes over a message, and chooses where it goes.
func (w *Writer) Prepare(ctx context.Context, m *clusqv1.Message) (*Parcel, error) {
	if err := checkDescriptor(m); err != nil {
		return nil, err
	}
	if m.GetKey() != "" && w.insists {
		return nil, reason.Errorf(reason.BadOptions, "a message's key chooses its instance, and so does the binding that this open has asked for; leave out one of them")
	}
	w.dispatcher.stamp(m, w.application, w.user)
	group := string(m.GetGroupId())
	newGroup := w.bonds.byGroup[group] == nil
	c, err := w.steer(ctx, m)
	if err != nil {
		return nil, err
	}
	applyDefaults(m, cmp.Or(c.plan.first, c.plan.queueAt(c.route)), c.route.queue.Text(object.DefinitionType) == object.TemporaryDynamic)
	parcel, err := w.dispatcher.pack(c, m, fromApplication, trail{})
	if err == nil && group != "" && newGroup && w.bonds.byGroup[group] != nil {
		parcel.Receipt.Bond = bondProto(group, c.route)
	}
	return parcel, err
}

// steer keeps to a bond, or makes a choice, and a bond of it if the binding asks for that.
func (w *Writer) steer(ctx context.Context, m *clusqv1.Message) (course, error) {
	t, group, binds := w.target, "", w.binding == clusqv1.Binding_BINDING_OPEN
	if w.binding == clusqv1.Binding_BINDING_GROUP {
		group = string(m.GetGroupId())
		binds = group != ""
	}
	if m.GetKey() != "" && w.plan.balanced {
		binds = binds && w.plan.instance != nil
		if t.scope == usual {
			t.scope = keyed
		}
	}
	if bond := w.bonds.byGroup[group]; binds && bond != nil {
		renewed, err := w.dispatcher.renew(bond)
		if err != nil {
			return course{}, err
		}
		if renewed != bond {
			w.bonds.keep(group, renewed)
		}
		if renewed != nil {
			return course{renewed, renewed.routes[0], true}, nil
		}
	}
	if err := w.replan(ctx, t); err != nil {
		return course{}, err
	}
	if w.plan.path.End == routing.AtTransmissionQueue {
		return course{w.plan, w.plan.routes[0], true}, nil
	}
	r, err := w.choose(choice{message: m, lasting: binds})
	if err == nil && binds {
		w.bonds.keep(group, w.plan.narrowed(r))
	}
	return course{w.plan, r, binds}, err
}

func (w *Writer) replan(ctx context.Context, t target) error {
	p, err := w.dispatcher.plan(ctx, t, w.plan)
	switch code := reason.Of(err); {
	case err == nil:
		w.plan = p
	case code != reason.UnknownObject && code != reason.UnknownAliasTarget && code != reason.UnknownManager || p.path.To != w.plan.path.To:
	case w.plan.onlyLocal():
		return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", p.path.To.Queue)
	default:
		return reason.Errorf(reason.NoDestinations, "no instance of %v is left: %v", p.path.To, err)
	}
	return err
}

func (d *Dispatcher) openForOne(ctx context.Context, o Opening) (*Writer, error) {
	o.Binding = clusqv1.Binding_BINDING_NOT_FIXED
	w, err := d.newWriter(ctx, o)
	if err == nil {
		w.once = true
	}
	return w, err
}

// PrepareOne is Prepare with no open, and so with no binding.
func (d *Dispatcher) PrepareOne(ctx context.Context, o Opening, m *clusqv1.Message) (*Parcel, error) {
	w, err := d.openForOne(ctx, o)
	if err != nil {
		return nil, err
	}
	return w.Prepare(ctx, m)
}

// Forward is PrepareOne for a message of the queue manager's own, whose descriptor stays as it is.
func (d *Dispatcher) Forward(ctx context.Context, queue, manager string, m *clusqv1.Message) (*Parcel, error) {
	w, err := d.openForOne(ctx, Opening{Queue: queue, Manager: manager})
	if err != nil {
		return nil, err
	}
	return w.pass(ctx, m, fromManager, trail{})
}

// Resend is Prepare for a message that has been put before, whose descriptor stays as it is.
func (w *Writer) Resend(ctx context.Context, m *clusqv1.Message) (*Parcel, error) {
	return w.pass(ctx, m, fromStore, trail{})
}

func (w *Writer) pass(ctx context.Context, m *clusqv1.Message, from origin, t trail) (*Parcel, error) {
	c, err := w.steer(ctx, m)
	if err != nil {
		return nil, err
	}
	return w.dispatcher.pack(c, m, from, t)
}
