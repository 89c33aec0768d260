// Package transmit keeps both ends of channels in the store: the messages that wait to
// leave, and the positions that make each of them arrive once. It carries out what package protocol decides.
package transmit

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Outbox is the transmission queues. Each channel has its own lane, so that one dead
// destination does not slow another. The store's lock guards it.
type Outbox struct {
	store   *store.Store
	spool   *spool.Spool
	catalog *catalog.Catalog
	queues  *queue.Set
	log     *slog.Logger

	lanes         map[Lane]*lane
	strands       map[*spool.List]*strand
	sequences     map[channel.Sequence]*sequence
	assigner      assigner
	assignTrouble trouble.Note
	// depths is by transmission queue, with the room that units of work have reserved.
	depths map[string]*int
	due    map[*feed]struct{} // Those that may have something to number.
	onWork func(Lane)
	// Movables rings when there come to be messages that can be rerouted.
	Movables wake.Bell
}

// OpenOutbox loads the lanes. What was numbered before the restart is in doubt.
// Call it before the catalog is shared.
func OpenOutbox(s *store.Store, sp *spool.Spool, definitions *catalog.Catalog, queues *queue.Set, log *slog.Logger) (o *Outbox, err error) {
	o = &Outbox{
		store: s, spool: sp, catalog: definitions, queues: queues, log: log, lanes: map[Lane]*lane{}, strands: map[*spool.List]*strand{},
		sequences: map[channel.Sequence]*sequence{}, depths: map[string]*int{}, due: map[*feed]struct{}{}, onWork: func(Lane) {}, Movables: wake.NewBell(),
	}
	o.assigner.read(definitions)
	s.Update(func(tx *store.Tx) {
		for _, list := range slices.SortedFunc(sp.Lists(), func(a, b *spool.List) int { return cmp.Compare(a.ID(), b.ID()) }) {
			if outbound := list.Purpose().GetOutbound(); outbound != nil && list.Len() == 0 {
				list.Drop(tx)
			} else if outbound != nil {
				o.lane(laneOf(outbound.GetLane())).adopt(list).inherited = true
			}
		}
		if err = s.Each(store.SpaceSender.Key(), o.restoreSequence); err == nil && s.Get(store.RestoredKey) != nil {
			o.suspect(tx)
			tx.Delete(store.RestoredKey)
		}
	}).Wait()
	s.OnSeal(o.seal)
	definitions.Observe(o.observe)
	queues.Annexes = append(queues.Annexes, o)
	return o, err
}

func (o *Outbox) lane(id Lane) *lane {
	l := o.lanes[id]
	if l == nil {
		l = newLane(o, id)
		o.lanes[id] = l
	}
	return l
}

// OnWork has start called, under the store's lock, whenever a lane ceases to be empty.
func (o *Outbox) OnWork(start func(Lane)) { o.store.View(func() { o.onWork = start }) }

// Depth counts the messages of a transmission queue.
func (o *Outbox) Depth(queueName string) (depth int) {
	o.store.View(func() {
		if counted := o.depths[queueName]; counted != nil {
			depth = *counted
		}
	})
	return depth
}

// Admit says why a lane cannot take one more message. The caller holds the store's lock.
func (o *Outbox) Admit(id Lane, bodyBytes int) error {
	l := o.lane(id)
	d := o.catalog.Get(object.Queues, l.queue)
	if !d.IsTransmissionQueue() || o.queues.Find(l.queue) == nil {
		return reason.Errorf(reason.QueueDeleted, "the transmission queue %s has been deleted; open the queue again", l.queue)
	}
	return queue.Admit(d, *l.depth, bodyBytes)
}

// Reserve takes or returns room for the uncommitted puts of units of work. The caller holds the store's lock.
func (o *Outbox) Reserve(id Lane, count int) {
	l := o.lane(id)
	l.reserved += count
	*l.depth += count
}

// Append adds the encoded form of an envelope to a lane.
func (o *Outbox) Append(tx *store.Tx, id Lane, envelope *peerv1.Envelope, encoded []byte) {
	l := o.lane(id)
	s := l.strandFor(tx, envelope)
	s.list.Append(tx, uint8(envelope.GetPriority()), envelope.GetPersistent(), encoded)
	s.free++
	if l.count(1); l.waiting == 1 {
		o.onWork(id)
	}
	l.stir()
}

// Disputes reports whether list is in a lane that an administrator has yet to resolve. Until then, none of it expires.
func (o *Outbox) Disputes(list *spool.List) bool {
	s := o.strands[list]
	return s != nil && s.lane.dispute != nil
}

// Expire removes a taken entry that has no number.
func (o *Outbox) Expire(tx *store.Tx, entry *spool.Entry) {
	s := o.strands[entry.List()]
	s.free--
	s.remove(tx, entry)
}

// seal numbers messages in the transaction that puts them, so that a hop costs the sender one sync.
func (o *Outbox) seal(tx *store.Tx) {
	for f := range o.due {
		delete(o.due, f)
		f.number(tx)
	}
}

// Imminent implements queue.Annex. Its messages only leave.
func (*Outbox) Imminent(string) bool { return false }

// Vacate implements queue.Annex.
func (o *Outbox) Vacate(tx *store.Tx, queueName string, purge bool) (purged int, err error) {
	l := o.lanes[Lane{Queue: queueName}]
	switch depth := o.depths[queueName]; {
	case l != nil && l.feed != nil:
		return 0, reason.Errorf(reason.InUse, "it is in use by channel %s; stop that first", l.feed.key.Channel)
	case depth == nil || *depth == 0:
		return 0, nil
	case l == nil || l.waiting+l.reserved != *depth:
		return 0, reason.Errorf(reason.InUse, "it is in use by cluster channels, whose messages wait on it; let them go, or blank its CLCHNAME")
	case l.reserved > 0 || l.backlog().InDoubt > 0:
		return 0, reason.Errorf(reason.InUse, "it is in use, by messages that are uncommitted or in doubt; see clusq status")
	case !purge:
		return 0, reason.Errorf(reason.QueueNotEmpty, "it is not empty: %d messages wait to be sent; let them go, or discard them with PURGE", *depth)
	}
	for _, s := range l.allStrands() {
		purged += s.free
		s.drop(tx)
	}
	return purged, nil
}

func (o *Outbox) decode(data []byte) *peerv1.Envelope {
	var e peerv1.Envelope
	if err := descriptor.DecodeEnvelope(data, &e); err != nil {
		o.store.Damaged(fmt.Errorf("a message on a transmission queue cannot be decoded: %w", err))
	}
	return &e
}
