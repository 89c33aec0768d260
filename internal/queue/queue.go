package queue

import (
	"cmp"
	"time"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
)

// Queue is one local queue. Callers of its methods hold the store's lock.
type Queue struct {
	set        *Set
	definition *object.Definition
	list       *spool.List
	// These are read from the definition once, since every put needs them.
	streamTo                           string
	fifo, temporary, normal, triggered bool

	readers, browsers, writers int
	exclusive                  bool
	uncommitted, reserved      int // The gets and the puts of units of work.
	lastPut, lastGet           time.Time
	deleted                    bool
	traffic                    Traffic

	// Uncommitted puts hold room on a MUSTDUP twin too. lent is the sum of others' loans.
	loan loan
	lent int

	armed    depthEvents
	triggers triggerState
}

type loan struct {
	from  *Queue
	count int
}

// Usage is how much a queue holds and who has it open.
type Usage struct {
	Depth, Readers, Writers, Uncommitted int
	LastPut, LastGet                     time.Time
}

// Values is what DISPLAY and an inquiry show beside the queue's definition.
func (u Usage) Values() []object.Value {
	return []object.Value{object.Number("CURDEPTH", int64(u.Depth)), object.Number("IPPROCS", int64(u.Readers)), object.Number("OPPROCS", int64(u.Writers))}
}

func (q *Queue) define(d *object.Definition) {
	before := q.definition
	q.definition, q.streamTo, q.fifo = d, d.Text(object.StreamQueue), d.Text(object.DeliverySequence) == "FIFO"
	q.temporary, q.normal = d.Text(object.DefinitionType) == object.TemporaryDynamic, d.Text(object.Usage) != "XMITQ"
	q.triggered = d.On(object.Trigger) && d.Text(object.TriggerType) != "NONE"
	if q.set.triggered[q] = struct{}{}; !q.triggered {
		delete(q.set.triggered, q)
	}
	q.armed.redefine(before, d)
	q.triggers.fired = false
	q.reconsider()
}

// changed has the next commit see to the queue's events and triggers.
func (q *Queue) changed() {
	if q.triggered || q.armed.high || q.armed.low || q.armed.foundFull {
		q.set.due[q] = struct{}{}
		q.set.store.Reseal()
	}
}

// Admit says why the queue cannot take a message now.
func (q *Queue) Admit(bodyBytes int, persistent bool) error {
	if err := q.admitOwn(bodyBytes, persistent); err != nil {
		return err
	}
	if twin := q.twin(); twin != nil {
		if err := twin.admitCopy(bodyBytes, persistent); err != nil {
			return reason.Errorf(reason.Of(err), "%s must copy each message to its STREAMQ, but %v", q.definition.Name, err)
		}
	}
	return nil
}

// twin is the local queue that must take a copy of each message: the STREAMQ, or the way to it.
func (q *Queue) twin() *Queue {
	if q.streamTo == "" || q.definition.Text(object.StreamQuality) != "MUSTDUP" {
		return nil
	}
	return cmp.Or(q.set.queues[q.streamTo], q.set.queues[object.ForwardingQueue])
}

func (q *Queue) admitCopy(bodyBytes int, persistent bool) error {
	if q.definition.Name != object.ForwardingQueue {
		return q.admitOwn(bodyBytes, persistent)
	}
	if q.isFull() {
		return reason.Errorf(reason.QueueFull, "%s is full; clusq status says what holds it up", q.definition.Name)
	}
	return nil
}

// load is the depth with the room that is promised.
func (q *Queue) load() int { return q.list.Len() + q.reserved + q.lent }

func (q *Queue) isFull() bool { return q.load() >= q.definition.Int(object.MaxDepth) }

func (q *Queue) admitOwn(bodyBytes int, persistent bool) error {
	if err := q.checkNormal(); err != nil {
		return err
	}
	if persistent && q.temporary {
		return reason.Errorf(reason.PersistentNotAllowed, "%s is a temporary queue, which takes no persistent message; put it as non-persistent", q.definition.Name)
	}
	err := Admit(q.definition, q.load(), bodyBytes)
	if q.armed.full && reason.Of(err) == reason.QueueFull && q.set.catalog.Manager().On(object.PerformanceEvents) {
		q.armed.foundFull = true
		q.changed()
	}
	return err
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
		return reason.Errorf(reason.QueueFull, "queue %s is full at %s; let it drain, or raise its MAXDEPTH", d.Name, plural.Messages(depth))
	}
	return nil
}

// Reserve takes or returns room for the uncommitted puts of units of work.
func (q *Queue) Reserve(count int) {
	q.reserved += count
	if q.loan.from != nil {
		q.loan.from.lent -= q.loan.count
	}
	if q.loan = (loan{q.twin(), q.reserved}); q.loan.from != nil {
		q.loan.from.lent += q.loan.count
	}
}

// Append adds an encoded message that Admit has allowed, with its report and its copy.
func (q *Queue) Append(tx *store.Tx, priority uint32, persistent bool, message []byte) {
	q.Keep(tx, priority, persistent, message)
	if descriptor.Read(message).WantsReports {
		m := Decode(q.set.store, message)
		q.set.report(tx, m, m.GetReports().GetArrival(), feedbackArrival)
	}
	if q.streamTo != "" {
		q.stream(tx, message)
	}
}

// Keep is Append for a message that has not reached its own queue, and so is neither reported nor copied.
func (q *Queue) Keep(tx *store.Tx, priority uint32, persistent bool, message []byte) {
	if q.deleted {
		return // A temporary queue, and so a message that may be lost.
	}
	if q.fifo {
		priority = uint32(q.definition.Int(object.DefaultPriority))
	}
	q.list.Append(tx, uint8(min(priority, spool.MaxPriority)), persistent, message)
	q.traffic.Puts++
	if q.lastPut = time.Now(); q.triggered && int(priority) >= q.definition.Int(object.TriggerPriority) {
		q.triggers.puts++
	}
	q.changed()
}

// dropIfDone drops the list of a deleted queue once no unit of work holds any of it.
func (q *Queue) dropIfDone(tx *store.Tx) {
	if q.deleted && q.uncommitted == 0 {
		q.list.Drop(tx)
	}
}

func (q *Queue) checkNormal() error {
	if !q.normal {
		return reason.Errorf(reason.WrongTypeForOption, "%s is a transmission queue, which only channels use; name the queue that the message is for", q.definition.Name)
	}
	return nil
}

func (q *Queue) checkUnused(action string, purge bool) error {
	name := q.definition.Name
	switch handles, uncommitted := q.readers+q.browsers+q.writers, q.uncommitted+q.reserved; {
	case name == object.ClusterTransmissionQueue || name == object.ForwardingQueue || q.definition.IsTemplate():
		return reason.Errorf(reason.InUse, "queue %s is in use by the queue manager itself, and cannot be %s", name, action)
	case handles+uncommitted > 0:
		return reason.Errorf(reason.InUse, "queue %s is in use, with %s and %s, and cannot be %s; DISPLAY QSTATUS TYPE(HANDLE) shows by whom", name,
			plural.Of(handles, "open handle", "open handles"), plural.Of(uncommitted, "uncommitted message", "uncommitted messages"), action)
	case q.list.Len() > 0 && !purge:
		return reason.Errorf(reason.QueueNotEmpty, "queue %s is not empty, and cannot be %s: it holds %s; get them first, or discard them with DELETE %v PURGE", name, action, plural.Messages(q.list.Len()), q.definition)
	}
	return nil
}
