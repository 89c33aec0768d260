package transmit

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// A destination has credit while fewer than this many messages are held for it, and it does not refuse them.
const maxHeldWithCredit = 2048

// Delivery puts arriving messages on their queues. One that needs routing, or that its queue
// does not take at once, is held, in order, for a courier. The store's lock guards it.
type Delivery struct {
	store   *store.Store
	spool   *spool.Spool
	queues  *queue.Set
	catalog *catalog.Catalog
	own     string
	log     *slog.Logger
	// OnProbe takes a probe, with a way back to its sender. It is called under the store's lock, and set before any channel runs.
	OnProbe func(probe *peerv1.Envelope, echo func(*peerv1.Echo))

	held     map[routing.Name]*holding
	landing  map[routing.Name]int // Counts the errands whose commits have not ended.
	work     wake.Bell
	ringing  *store.Tx // The last transaction to ring work at its end.
	onCredit func()
}

// holding is the messages that have arrived for one name.
type holding struct {
	to   routing.Name
	list *spool.List
	busy bool // A courier has it.
	// limit is how many the next courier takes: about as many as the last could deliver.
	limit int

	// cause is why the first message waits. It is tried again at retryAt, or once parcel would be admitted.
	cause   error
	parcel  queue.Parcel
	retryAt time.Time
	// The message with this arrival number was first refused at this time.
	refused uint64
	since   time.Time
	told    trouble.Note

	pause *peerv1.Pause // What senders are told; nil while it has credit.
}

// NewDelivery takes over the messages that were held before the restart. Call it before the catalog is shared.
func NewDelivery(s *store.Store, sp *spool.Spool, queues *queue.Set, definitions *catalog.Catalog, log *slog.Logger) *Delivery {
	d := &Delivery{store: s, spool: sp, queues: queues, catalog: definitions, log: log, own: definitions.Manager().Name, held: map[routing.Name]*holding{}, landing: map[routing.Name]int{}, work: wake.NewBell(), onCredit: func() {}}
	s.View(func() {
		for list := range sp.Lists() {
			if list.Purpose().GetHeldFor() != nil {
				d.review(d.adopt(list))
			}
		}
	})
	definitions.Observe(func(catalog.Change) { s.View(func() { d.wake(func(*holding) bool { return true }) }) })
	s.OnSeal(func(*store.Tx) { d.wake(func(h *holding) bool { return h.parcel != nil && h.parcel.Admit() == nil }) })
	queues.Annexes = append(queues.Annexes, d)
	return d
}

func heldFor(list *spool.List) routing.Name {
	to := list.Purpose().GetHeldFor()
	return routing.Name{Queue: to.GetQueue(), Manager: to.GetQueueManager()}
}

func (d *Delivery) adopt(list *spool.List) *holding {
	h := &holding{to: heldFor(list), list: list, limit: maxErrand}
	d.held[h.to] = h
	return h
}

// wake has some of the waiting messages tried again now.
func (d *Delivery) wake(ready func(*holding) bool) {
	for _, h := range d.held {
		if !h.retryAt.IsZero() && ready(h) {
			h.retryAt, h.parcel = time.Time{}, nil
			d.work.Ring()
		}
	}
}

func (d *Delivery) deliver(tx *store.Tx, e *peerv1.Envelope) {
	to := routing.Name{Queue: e.GetQueue(), Manager: e.GetQueueManager()}
	h := d.held[to]
	if h == nil {
		if q := d.queues.Find(to.Queue); to.Manager == d.own && q != nil && e.GetArrival().GetRefusal() == "" && to.Queue != object.ForwardingQueue && q.Admit(int(e.GetBodyBytes()), e.GetPersistent()) == nil {
			q.Append(tx, e.GetPriority(), e.GetPersistent(), e.GetMessage())
			return
		}
		h = d.adopt(d.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_HeldFor{HeldFor: &clusqv1.Destination{Queue: to.Queue, QueueManager: to.Manager}}}))
	}
	if d.ringing != tx { // Each commit must ring: the couriers may finish with an earlier one's messages before it ends.
		d.ringing = tx
		tx.After(d.work.Ring)
	}
	h.list.Append(tx, uint8(e.GetPriority()), e.GetPersistent(), queue.Encode(e))
	d.review(h)
}

// review tells the senders of a change in a destination's credit.
func (d *Delivery) review(h *holding) {
	blocked := h.cause != nil
	if paused := blocked || h.list.Len() >= maxHeldWithCredit; paused != (h.pause != nil) || blocked != h.pause.GetBlocked() {
		if h.pause = nil; paused {
			h.pause = &peerv1.Pause{Queue: h.to.Queue, QueueManager: h.to.Manager, Blocked: blocked}
		}
		d.onCredit()
	}
}

func (d *Delivery) pauses() (pauses []*peerv1.Pause) {
	for _, h := range d.held {
		if h.pause != nil {
			pauses = append(pauses, h.pause)
		}
	}
	return pauses
}

func (d *Delivery) dropIfEmpty(tx *store.Tx, h *holding) {
	if h.list.Len() == 0 {
		h.cause = nil
		h.list.Drop(tx)
		delete(d.held, h.to)
	}
	d.review(h)
}

// Expire removes a taken entry of a held list.
func (d *Delivery) Expire(tx *store.Tx, entry *spool.Entry) {
	h := d.held[heldFor(entry.List())]
	entry.Remove(tx)
	d.dropIfEmpty(tx, h)
}

// Vacate implements queue.Annex. After a purge the held messages go the way of any for a queue that does not exist.
func (d *Delivery) Vacate(_ *store.Tx, queueName string, purge bool) (int, error) {
	if h := d.held[routing.Name{Queue: queueName, Manager: d.own}]; h != nil && !purge {
		return 0, reason.Errorf(reason.QueueNotEmpty, "it is not empty: %d messages have arrived for it and wait; let it take them, or add PURGE to dead-letter them", h.list.Len())
	}
	return 0, nil
}

// Imminent implements queue.Annex.
func (d *Delivery) Imminent(queueName string) bool {
	to := routing.Name{Queue: queueName, Manager: d.own}
	return d.landing[to] > 0 || d.held[to] != nil && d.held[to].retryAt.IsZero()
}

// Held is the messages that wait for one destination to take them.
type Held struct {
	// To has no Manager if that is this one.
	To    routing.Name
	Count int
	// Cause is nil for those that are only on their way.
	Cause error
}

// Problem words a Held that has a Cause.
func (h Held) Problem() string {
	return fmt.Sprintf("%s arrived for %v, and must wait: %s", plural.Of(h.Count, "message has", "messages have"), h.To, reason.Failure(h.Cause).GetCause())
}

// Held returns what is held, by name.
func (d *Delivery) Held() (all []Held) {
	d.store.View(func() {
		for _, h := range d.held {
			held := Held{h.to, h.list.Len(), h.cause}
			if held.To.Manager == d.own {
				held.To.Manager = ""
			}
			all = append(all, held)
		}
	})
	slices.SortFunc(all, func(a, b Held) int { return cmp.Compare(a.To.String(), b.To.String()) })
	return all
}
