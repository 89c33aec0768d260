package queue

import (
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
)

// Queue is one local queue. Callers of its methods hold the store's lock.
type Queue struct {
	store      *store.Store
	definition *object.Definition
	list       *spool.List

	readers, browsers, writers int
	uncommitted                int // Messages that units of work hold.
}

// Admit says why the queue cannot take a body of the given length now.
func (q *Queue) Admit(bodyBytes int) error {
	if err := q.checkNormal(); err != nil {
		return err
	}
	return Admit(q.definition, q.list.Len(), bodyBytes)
}

// Admit applies a queue's limits, at the given depth, to one more message.
func Admit(d *object.Definition, depth, bodyBytes int) error {
	switch {
	case bodyBytes > d.Int(object.MaxMessageLength):
		return reason.Errorf(reason.TooBigForQueue, "the message has %d bytes and queue %s takes at most %d; send less, or raise MAXMSGL on the queue, the queue managers and the channel",
			bodyBytes, d.Name, d.Int(object.MaxMessageLength))
	case !d.On(object.Put):
		return reason.Errorf(reason.PutInhibited, "queue %s has PUT(DISABLED); enable it with ALTER %v PUT(ENABLED)", d.Name, d)
	case depth >= d.Int(object.MaxDepth):
		return reason.Errorf(reason.QueueFull, "queue %s is full at %d messages; let it drain, or raise its MAXDEPTH", d.Name, depth)
	}
	return nil
}

// Append adds an encoded message that Admit has allowed.
func (q *Queue) Append(tx *store.Tx, priority uint32, persistent bool, message []byte) {
	if q.definition.Text(object.DeliverySequence) == "FIFO" {
		priority = uint32(q.definition.Int(object.DefaultPriority))
	}
	q.list.Append(tx, uint8(min(priority, spool.MaxPriority)), persistent, message)
}

func (q *Queue) checkNormal() error {
	if q.definition.Text(object.Usage) == "XMITQ" {
		return reason.Errorf(reason.WrongTypeForOption, "%s is a transmission queue, which only channels use; name the queue that the message is for", q.definition.Name)
	}
	return nil
}

func (q *Queue) checkUnused(action string, purge bool) error {
	name := q.definition.Name
	switch handles := q.readers + q.browsers + q.writers; {
	case name == object.ClusterTransmissionQueue || q.definition.IsTemplate():
		return reason.Errorf(reason.InUse, "queue %s is in use by the queue manager itself, and cannot be %s", name, action)
	case handles+q.uncommitted > 0:
		return reason.Errorf(reason.InUse, "queue %s is in use, with %d open handles and %d uncommitted gets, and cannot be %s; stop its applications first", name, handles, q.uncommitted, action)
	case q.list.Len() > 0 && !purge:
		return reason.Errorf(reason.QueueNotEmpty, "queue %s is not empty, and cannot be %s: it holds %d messages; get them first, or discard them with DELETE %v PURGE", name, action, q.list.Len(), q.definition)
	}
	return nil
}
