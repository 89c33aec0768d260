package dispatch

import (
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport/channel"
)

// Parcel is a message with its destination chosen. It implements queue.Parcel.
type Parcel struct {
	// Receipt is what the application is told once it is stored.
	Receipt *clusqv1.Stored

	config           *Config
	key              channel.Key
	local, forwarded bool
	envelope         peerv1.Envelope // Without its message.
	encoded          []byte          // The message, or for a channel its envelope.
	queue            *queue.Queue    // Set by Admit, for a local one.
}

func (d *Dispatcher) pack(queueName string, r *route, bound bool, m *clusqv1.Message) (p *Parcel, err error) {
	if err := d.checkLimits(queueName, r, len(m.GetBody())); err != nil {
		return nil, err
	}
	p = &Parcel{Receipt: &clusqv1.Stored{MessageId: m.GetId(), QueueManager: r.key.Partner}, config: &d.config, key: r.key, local: r.local}
	e := &p.envelope
	e.Queue, e.QueueManager, e.Bound, e.Priority, e.Persistent, e.BodyBytes = queueName, r.key.Partner, bound, m.GetPriority(), m.GetPersistent(), uint32(len(m.GetBody()))
	if p.encoded, err = proto.Marshal(m); err == nil && !r.local {
		e.Message = p.encoded
		p.encoded, err = proto.Marshal(e)
		e.Message = nil
	}
	return p, err
}

// Size is the memory that it takes.
func (p *Parcel) Size() int { return len(p.encoded) }

// Admit says why it cannot be stored now.
func (p *Parcel) Admit() error {
	e := &p.envelope
	if !p.local {
		return queue.Admit(p.config.Catalog.Get(object.Queues, object.ClusterTransmissionQueue), p.config.Outbox.Len(), int(e.GetBodyBytes()))
	}
	if p.queue = p.config.Queues.Find(e.GetQueue()); p.queue == nil {
		return reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", e.GetQueue())
	}
	if e.GetQueue() == object.ForwardingQueue {
		return reason.Errorf(reason.WrongTypeForOption, "%s is the queue manager's own; name the queue that the message is for", e.GetQueue())
	}
	return p.queue.Admit(int(e.GetBodyBytes()), e.GetPersistent())
}

// Reserve takes or returns the room that Admit has found.
func (p *Parcel) Reserve(count int) {
	if p.local {
		p.queue.Reserve(count)
	} else {
		p.config.Outbox.Reserve(count)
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
	case !p.local:
		p.config.Outbox.Append(tx, p.key, e, p.encoded)
	case p.forwarded:
		p.queue.Keep(tx, e.GetPriority(), e.GetPersistent(), p.encoded)
	default:
		p.queue.Append(tx, e.GetPriority(), e.GetPersistent(), p.encoded)
	}
}

// checkLimits reports the queue's limit on size before the queue manager's, and that before the channel's.
func (d *Dispatcher) checkLimits(queueName string, r *route, size int) error {
	first := r.queue
	if !r.local {
		first = d.config.Catalog.Get(object.Queues, object.ClusterTransmissionQueue)
	}
	if size > first.Int(object.MaxMessageLength) {
		return queue.Admit(first, 0, size)
	}
	if limit := d.config.Catalog.Manager().Int(object.MaxMessageLength); size > limit {
		return reason.Errorf(reason.TooBigForManager, "the message has %d bytes and %s takes at most %d; send less, or raise the limit with ALTER QMGR MAXMSGL", size, d.config.Name, limit)
	}
	if d.config.Store.LowOnSpace() {
		return reason.Errorf(reason.NoSpace, "the disk of %s is nearly full; free some space, or let its queues drain", d.config.Name)
	}
	if r.local {
		return nil
	}
	if limit := r.receiver.Int(object.MaxMessageLength); limit > 0 && size > limit {
		return reason.Errorf(reason.TooBigForChannel, "the message has %d bytes and channel %s takes at most %d; send less, or raise MAXMSGL on that CLUSRCVR at %s", size, r.key.Channel, limit, r.key.Partner)
	}
	if !r.queue.On(object.Put) {
		return reason.Errorf(reason.PutInhibited, "queue %s has PUT(DISABLED) at %s; enable it there, or open the queue again to use another instance", queueName, r.key.Partner)
	}
	return nil
}
