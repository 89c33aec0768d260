package transmit

import (
	"fmt"
	"log/slog"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trouble"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxDrainBytes is how much of the held messages one transaction delivers, for each queue.
const maxDrainBytes = 1 << 20

// Delivery puts arriving messages on their queues. One that its queue cannot take yet
// is held, in order, and senders are told to pause that queue. One that it can never
// take goes to the dead-letter queue, or is held if there is none. The store's lock guards it.
type Delivery struct {
	store   *store.Store
	spool   *spool.Spool
	queues  *queue.Set
	catalog *catalog.Catalog
	log     *slog.Logger

	held       map[string]*holding
	onCredit   func()
	deadLetter trouble.Note
}

type holding struct {
	list *spool.List
	// What stopped the first message, kept so that it is not read again at every commit.
	blocked *peerv1.Envelope
	cause   error
}

// NewDelivery takes over the messages that were held before the restart.
func NewDelivery(s *store.Store, sp *spool.Spool, queues *queue.Set, definitions *catalog.Catalog, log *slog.Logger) *Delivery {
	d := &Delivery{store: s, spool: sp, queues: queues, catalog: definitions, log: log, held: map[string]*holding{}, onCredit: func() {}}
	s.View(func() {
		for list := range sp.Lists() {
			if name := list.Purpose().GetHeldFor(); name != "" {
				d.held[name] = &holding{list: list}
			}
		}
	})
	definitions.Observe(func(catalog.Change) { s.Reseal() })
	return d
}

// CheckNoneHeld keeps a queue from being deleted while messages wait to get onto it. The caller holds the store's lock.
func (d *Delivery) CheckNoneHeld(queueName string) error {
	if h := d.held[queueName]; h != nil {
		return reason.Errorf(reason.QueueNotEmpty, "queue %s is not empty, and cannot be deleted: %d messages have arrived for it and wait; let it take them, or add PURGE to dead-letter them", queueName, h.list.Len())
	}
	return nil
}

// Start begins to deliver held messages, in the commit that makes room for them.
func (d *Delivery) Start() {
	d.store.OnSeal(func(tx *store.Tx) {
		for name, h := range d.held {
			d.drain(tx, name, h)
		}
	})
	d.store.Reseal()
}

func (d *Delivery) deliver(tx *store.Tx, e *peerv1.Envelope) {
	h := d.held[e.GetQueue()]
	if h == nil {
		if d.place(tx, e) == nil {
			return
		}
		h = &holding{list: d.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_HeldFor{HeldFor: e.GetQueue()}})}
		d.held[e.GetQueue()] = h
		d.onCredit()
	}
	h.list.Append(tx, uint8(e.GetPriority()), e.GetPersistent(), queue.Encode(e))
}

func (d *Delivery) drain(tx *store.Tx, name string, h *holding) {
	if h.blocked != nil {
		if _, _, h.cause = d.destination(h.blocked); h.cause != nil {
			return
		}
		h.blocked = nil
	}
	for size := 0; h.list.Len() > 0; {
		entry := h.list.Peek()
		if entry == nil || size >= maxDrainBytes {
			tx.After(d.store.Reseal)
			return
		}
		entry.Take()
		var e peerv1.Envelope
		if err := proto.Unmarshal(entry.Read(), &e); err != nil {
			d.store.Damaged(fmt.Errorf("a message held for %s cannot be decoded: %w", name, err))
		}
		if h.cause = d.place(tx, &e); h.cause != nil {
			entry.Release()
			e.Message, h.blocked = nil, &e
			return
		}
		entry.Remove(tx)
		size += entry.Size()
	}
	h.list.Drop(tx)
	delete(d.held, name)
	d.onCredit()
}

// place says why the message must wait, if it must.
func (d *Delivery) place(tx *store.Tx, e *peerv1.Envelope) error {
	q, undeliverable, wait := d.destination(e)
	if wait != nil {
		return wait
	}
	encoded := e.GetMessage()
	if undeliverable != nil {
		message := queue.Decode(d.store, encoded)
		message.DeadLetter = &clusqv1.DeadLetter{Reason: reason.Of(undeliverable), Queue: e.GetQueue(), QueueManager: e.GetQueueManager(), UnixNanos: time.Now().UnixNano()}
		d.queues.ReportException(tx, message, reason.Of(undeliverable))
		q.Keep(tx, e.GetPriority(), e.GetPersistent(), queue.Encode(message))
		d.deadLetter.Set(d.log, fmt.Sprintf("messages for %s go to the dead-letter queue, with reason %d", e.GetQueue(), reason.Of(undeliverable)))
		return nil
	}
	q.Append(tx, e.GetPriority(), e.GetPersistent(), encoded)
	return nil
}

// destination is the message's own queue, or the dead-letter queue if it is undeliverable.
func (d *Delivery) destination(e *peerv1.Envelope) (q *queue.Queue, undeliverable, wait error) {
	manager := d.catalog.Manager()
	switch q = d.queues.Find(e.GetQueue()); {
	case e.GetQueueManager() != manager.Name:
		undeliverable = reason.Errorf(reason.UnknownManager, "the message is for queue manager %.48q", e.GetQueueManager())
	case q == nil:
		undeliverable = reason.Errorf(reason.UnknownObject, "there is no queue %s", e.GetQueue())
	default:
		undeliverable = q.Admit(int(e.GetBodyBytes()), e.GetPersistent())
	}
	if code := reason.Of(undeliverable); undeliverable == nil || code == reason.QueueFull || code == reason.PutInhibited {
		return q, nil, undeliverable
	}
	receiver := d.catalog.Get(object.Channels, e.GetChannel())
	q = d.queues.Find(manager.Text(object.DeadLetterQueue))
	if q == nil || q.Admit(int(e.GetBodyBytes()), e.GetPersistent()) != nil || receiver != nil && !receiver.On(object.UseDeadLetters) {
		return nil, nil, fmt.Errorf("%w, and no dead-letter queue takes it (see DEADQ and USEDLQ)", undeliverable)
	}
	return q, undeliverable, nil
}

// Expire removes a taken entry of a held list.
func (d *Delivery) Expire(tx *store.Tx, entry *spool.Entry) {
	d.held[entry.List().Purpose().GetHeldFor()].blocked = nil
	entry.Remove(tx)
}

// Held is the messages that wait for one queue to take them.
type Held struct {
	Count int
	Cause string
}

// Held returns what is held, by the name of its queue.
func (d *Delivery) Held() map[string]Held {
	all := map[string]Held{}
	d.store.View(func() {
		for name, h := range d.held {
			held := Held{Count: h.list.Len()}
			if h.cause != nil {
				held.Cause = h.cause.Error()
			}
			all[name] = held
		}
	})
	return all
}
