package dispatch

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// origin is where a message comes from, which decides the limits that it must keep.
type origin uint8

const (
	fromApplication origin = iota
	// fromManager is a message of the queue manager's own. It is neither reported nor copied.
	fromManager
	// fromStore has been accepted before, and takes no new room.
	fromStore
	// fromLane is fromStore, and has been counted on a transmission queue too.
	fromLane
)

// course is a route that has been chosen under a plan.
type course struct {
	plan  *plan
	route *route
	bound bool
}

// Parcel is a message with its destination chosen. It implements queue.Parcel.
type Parcel struct {
	// Receipt is what the application is told once it is stored.
	Receipt *clusqv1.Stored

	config   *Config
	route    *route
	origin   origin
	envelope peerv1.Envelope // Without its message.
	encoded  []byte          // The message, or for a channel its envelope.
	queue    *queue.Queue    // Set by Admit, for a local one.
}

// trail is what an envelope keeps from one channel to the next.
type trail struct {
	hops  uint32
	probe uint64
}

func (d *Dispatcher) pack(c course, m *clusqv1.Message, from origin, t trail) (p *Parcel, err error) {
	if err := d.checkLimits(c, from, len(m.GetBody())); err != nil {
		return nil, err
	}
	to := c.plan.address(c.route)
	p = &Parcel{Receipt: &clusqv1.Stored{MessageId: m.GetId(), QueueManager: cmp.Or(c.route.host, to.Manager)}, config: &d.config, route: c.route, origin: from}
	e := &p.envelope
	e.Queue, e.QueueManager, e.Bound, e.Chosen, e.Hops, e.Probe = to.Queue, to.Manager, c.bound, c.plan.picksHost(), t.hops, t.probe
	e.Priority, e.Persistent = m.GetPriority(), m.GetPersistent()
	if t.probe == 0 {
		e.BodyBytes = uint32(len(m.GetBody()))
	}
	m.Unbound = !c.bound && c.plan.balanced && c.plan.picksHost() && m.GetKey() == ""
	if c.route.local {
		p.encoded, err = proto.Marshal(m)
	} else {
		p.encoded, err = descriptor.Wrap(e, m)
	}
	return p, err
}

// Size is the memory that it takes.
func (p *Parcel) Size() int { return len(p.encoded) }

// Admit says why it cannot be stored now.
func (p *Parcel) Admit() error {
	e := &p.envelope
	if !p.route.local && p.origin == fromLane {
		return nil
	}
	if !p.route.local {
		return p.config.Outbox.Admit(p.route.lane, int(e.GetBodyBytes()))
	}
	if p.queue = p.config.Queues.Find(e.GetQueue()); p.queue == nil {
		return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", e.GetQueue())
	}
	return p.queue.Admit(int(e.GetBodyBytes()), e.GetPersistent())
}

// Reserve takes or returns the room that Admit has found.
func (p *Parcel) Reserve(count int) {
	if p.route.local {
		p.queue.Reserve(count)
	} else {
		p.config.Outbox.Reserve(p.route.lane, count)
	}
}

// StoreIfAdmitted is a put outside any unit of work.
func (p *Parcel) StoreIfAdmitted(tx *store.Tx) error {
	err := p.Admit()
	if err == nil {
		p.Store(tx)
	}
	return err
}

// Store adds it to its queue, or to its channel's lane.
func (p *Parcel) Store(tx *store.Tx) {
	switch e := &p.envelope; {
	case !p.route.local:
		p.config.Outbox.Append(tx, p.route.lane, e, p.encoded)
	case p.origin == fromManager:
		p.queue.Keep(tx, e.GetPriority(), e.GetPersistent(), p.encoded)
	default:
		p.queue.Append(tx, e.GetPriority(), e.GetPersistent(), p.encoded)
	}
}

// checkLimits reports the queue's limit on size before the queue manager's, and that before the channel's.
func (d *Dispatcher) checkLimits(c course, from origin, size int) error {
	r, queueName := c.route, c.plan.path.To.Queue
	if c.plan.disabled != nil {
		return reason.Errorf(reason.PutInhibited, "queue %s has PUT(DISABLED); enable it with ALTER %v PUT(ENABLED)", c.plan.disabled.Name, c.plan.disabled)
	}
	if r.local && queueName == object.ForwardingQueue {
		return reason.Errorf(reason.WrongTypeForOption, "%s is the queue manager's own; name the queue that the message is for", queueName)
	}
	first := r.queue
	if !r.local {
		first = d.config.Outbox.Provide(r.lane)
	}
	if first != nil && size > first.Int(object.MaxMessageLength) {
		return queue.Admit(first, 0, size)
	}
	if limit := d.config.Catalog.Manager().Int(object.MaxMessageLength); size > limit && from < fromStore {
		return reason.Errorf(reason.TooBigForManager, "the message has %d bytes and %s takes at most %d; send less, or raise the limit with ALTER QMGR MAXMSGL", size, d.config.Name, limit)
	}
	if from < fromStore && !d.config.Store.HasRoomFor(size) {
		return reason.Errorf(reason.NoSpace, "the disk of %s is nearly full; free some space, or let its queues drain", d.config.Name)
	}
	if r.lane.Partner == "" {
		return nil
	}
	if limit := r.receiver.Int(object.MaxMessageLength); limit > 0 && size > limit {
		return reason.Errorf(reason.TooBigForChannel, "the message has %d bytes and channel %s takes at most %d; send less, or raise MAXMSGL on that CLUSRCVR at %s", size, r.lane.Channel, limit, r.host)
	}
	if instance := c.plan.queueAt(r); !instance.On(object.Put) {
		return reason.Errorf(reason.PutInhibited, "queue %s has PUT(DISABLED) at %s; enable it there, or open the queue again to use another instance", instance.Name, r.host)
	}
	return nil
}
