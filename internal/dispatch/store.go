package dispatch

import (
	"cmp"
	"encoding/binary"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	idBytes          = 24
	maxPropertyBytes = 1 << 20
)

// checkDescriptor also pads the ids, so that equal ones compare equal.
func checkDescriptor(m *clusqv1.Message) error {
	if m == nil {
		return reason.Errorf(reason.BadDescriptor, "the put has no message")
	}
	if len(m.ProtoReflect().GetUnknown()) > 0 {
		return reason.Errorf(reason.BadDescriptor, "the message has a field that this queue manager does not know; upgrade it")
	}
	for _, id := range []*[]byte{&m.Id, &m.CorrelationId, &m.GroupId} {
		if len(*id) > idBytes {
			return reason.Errorf(reason.BadDescriptor, "an id has %d bytes; message, correlation and group ids take at most %d", len(*id), idBytes)
		}
		if len(*id) > 0 {
			*id = append(*id, make([]byte, idBytes-len(*id))...)
		}
	}
	for _, replyTo := range []string{m.GetReplyToQueue(), m.GetReplyToQueueManager()} {
		if replyTo == "" {
			continue
		}
		if err := name.Check(replyTo, name.MaxLength); err != nil {
			return reason.Errorf(reason.BadDescriptor, "reply-to: %v", err)
		}
	}
	const overhead = 16
	size := 0
	for key, property := range m.GetProperties() {
		size += len(key) + proto.Size(property) + overhead
	}
	switch {
	case size > maxPropertyBytes:
		return reason.Errorf(reason.PropertiesTooBig, "the properties take %d bytes, and at most %d are allowed; move the data into the body", size, maxPropertyBytes)
	case m.GetPriority() > spool.MaxPriority:
		return reason.Errorf(reason.BadPriority, "the priority is %d; use 0 to %d", m.GetPriority(), spool.MaxPriority)
	case m.GetLifetimeMillis() < 0:
		return reason.Errorf(reason.BadExpiry, "the expiry is negative; use a positive time, or 0 for none")
	}
	return nil
}

// stamp fills in what the queue and the queue manager decide.
func (d *Dispatcher) stamp(m *clusqv1.Message, queue *object.Definition) {
	if len(m.GetId()) == 0 {
		m.Id = binary.BigEndian.AppendUint64(append(make([]byte, 0, idBytes), d.idPrefix[:]...), d.lastID.Add(1))
	}
	if m.Priority == nil {
		m.Priority = proto.Uint32(min(uint32(queue.Int(object.DefaultPriority)), spool.MaxPriority))
	}
	if m.Persistent == nil {
		m.Persistent = proto.Bool(queue.On(object.DefaultPersistent))
	}
	if m.GetReplyToQueue() != "" {
		m.ReplyToQueueManager = cmp.Or(m.GetReplyToQueueManager(), d.config.Name)
	}
	m.PutUnixNanos, m.OriginQueueManager, m.DeadLetter = time.Now().UnixNano(), d.config.Name, nil
}

func (d *Dispatcher) store(queueName string, r *route, bound bool, m *clusqv1.Message) (ticket store.Ticket, err error) {
	size := len(m.GetBody())
	if err := d.checkLimits(queueName, r, size); err != nil {
		return nil, err
	}
	d.stamp(m, r.queue)
	encoded, err := proto.Marshal(m)
	if err != nil {
		return nil, err
	}
	if r.local {
		ticket = d.config.Store.Update(func(tx *store.Tx) {
			q := d.config.Queues.Find(queueName)
			if q == nil {
				err = reason.Errorf(reason.QueueDeleted, "queue %s has been deleted; open it again", queueName)
			} else if err = q.Admit(size); err == nil {
				q.Append(tx, m.GetPriority(), m.GetPersistent(), encoded)
			}
		})
		return ticket, err
	}
	envelope := &peerv1.Envelope{
		Queue: queueName, QueueManager: r.key.Partner, Bound: bound,
		Priority: m.GetPriority(), Persistent: m.GetPersistent(), BodyBytes: uint32(size), Message: encoded,
	}
	if encoded, err = proto.Marshal(envelope); err != nil {
		return nil, err
	}
	transmission := d.config.Catalog.Get(object.Queues, object.ClusterTransmissionQueue)
	ticket = d.config.Store.Update(func(tx *store.Tx) {
		if err = queue.Admit(transmission, d.config.Outbox.Len(), size); err == nil {
			d.config.Outbox.Append(tx, r.key, envelope, encoded)
		}
	})
	return ticket, err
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
