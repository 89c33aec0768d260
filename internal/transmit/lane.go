package transmit

import (
	"slices"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/routing"
)

// Lane names either a transmission queue outside any cluster, or a cluster channel.
type Lane struct {
	Queue string
	channel.Key
}

// LaneOf returns the lane that a channel serves.
func LaneOf(key channel.Key, queueName string) Lane {
	if queueName != "" {
		return Lane{Queue: queueName}
	}
	return Lane{Key: key}
}

func laneOf(stored *diskv1.Lane) Lane {
	return Lane{stored.GetTransmissionQueue(), channel.Key{Partner: stored.GetPartner(), Channel: stored.GetChannel()}}
}

// lane is the messages that leave by one channel, kept apart by destination so that a full
// queue holds up only its own.
type lane struct {
	outbox *Outbox
	id     Lane
	stored *diskv1.Lane
	// queue is the transmission queue that it counts toward, and depth that queue's count.
	queue string
	depth *int

	targets           map[routing.Name]*target
	turns             []*target // The same, in the order in which they are served.
	waiting, reserved int

	sequences []*sequence // One for each QMID and channel that it has sent to.
	feed      *feed       // The connection, if there is one.
	dispute   *dispute    // Why there can be none until an administrator decides.
	compared  bool        // A receiver has compared positions since this process started.
	rollback  string      // What the last comparison has found, if no message was at stake.
}

// target is a lane's messages for one destination.
type target struct {
	to      routing.Name
	strands []*strand // Oldest first.
	blocked error     // Why its first message can be neither sent nor dead-lettered.
}

// strand is a list of those of a target's messages that are alike in where else they may go.
type strand struct {
	lane   *lane
	target *target
	list   *spool.List
	free   int // Those that have no number, and are in no open batch.
	// inherited is true if it was stored before this process started. Nothing is added to such
	// a strand, so that if the store has gone back in time, just those messages are in doubt.
	inherited bool

	// While it is lent, some of its messages are being rerouted, and the rest must not overtake them.
	lent bool
	// The messages before the cursor have been found best left here, under the conditions in view.
	cursor spool.Cursor
	view   string
}

func newLane(o *Outbox, id Lane) *lane {
	l := &lane{outbox: o, id: id, stored: &diskv1.Lane{TransmissionQueue: id.Queue, Partner: id.Partner, Channel: id.Channel}, targets: map[routing.Name]*target{}, depth: new(int)}
	l.assign()
	return l
}

func (l *lane) assign() {
	o := l.outbox
	*l.depth -= l.waiting + l.reserved
	if l.queue = o.QueueOf(l.id); o.depths[l.queue] == nil {
		o.depths[l.queue] = new(int)
	}
	l.depth = o.depths[l.queue]
	*l.depth += l.waiting + l.reserved
}

func (l *lane) count(change int) {
	l.waiting += change
	*l.depth += change
}

// stir has the next commit look for messages to number.
func (l *lane) stir() {
	if l.feed != nil {
		l.outbox.due[l.feed] = struct{}{}
	}
}

func (l *lane) unblock() {
	for _, t := range l.turns {
		t.blocked = nil
	}
	l.stir()
}

func (l *lane) adopt(list *spool.List) *strand {
	outbound := list.Purpose().GetOutbound()
	to := routing.Name{Queue: outbound.GetQueue(), Manager: outbound.GetQueueManager()}
	t := l.targets[to]
	if t == nil {
		t = &target{to: to}
		l.targets[to], l.turns = t, append(l.turns, t)
	}
	s := &strand{lane: l, target: t, list: list, free: list.Len()}
	t.strands, l.outbox.strands[list] = append(t.strands, s), s
	if l.count(list.Len()); s.movable() {
		l.outbox.Movables.Ring()
	}
	return s
}

func (l *lane) strandFor(tx *store.Tx, e *peerv1.Envelope) *strand {
	if t := l.targets[routing.Name{Queue: e.GetQueue(), Manager: e.GetQueueManager()}]; t != nil {
		for _, s := range slices.Backward(t.strands) {
			if kind := s.kind(); !s.inherited && kind.GetBound() == e.GetBound() && kind.GetChosen() == e.GetChosen() {
				return s
			}
		}
	}
	outbound := &diskv1.Outbound{Lane: l.stored, Queue: e.GetQueue(), QueueManager: e.GetQueueManager(), Bound: e.GetBound(), Chosen: e.GetChosen()}
	return l.adopt(l.outbox.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_Outbound{Outbound: outbound}}))
}

func (l *lane) allStrands() (all []*strand) {
	for _, t := range l.turns {
		all = append(all, t.strands...)
	}
	return all
}

func (s *strand) kind() *diskv1.Outbound { return s.list.Purpose().GetOutbound() }

func (s *strand) movable() bool { return !s.kind().GetBound() && !s.kind().GetDoubted() }

func (s *strand) recast(tx *store.Tx, bound, doubted bool) {
	kind := s.kind()
	s.list.Repurpose(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_Outbound{Outbound: &diskv1.Outbound{
		Lane: kind.GetLane(), Queue: kind.GetQueue(), QueueManager: kind.GetQueueManager(), Chosen: kind.GetChosen(), Bound: bound, Doubted: doubted,
	}}})
	s.lane.outbox.Movables.Ring()
	s.lane.stir()
}

func (s *strand) take(entry *spool.Entry) {
	entry.Take()
	s.free--
}

func (s *strand) release(entry *spool.Entry) {
	entry.Release()
	s.free++
}

// remove deletes a taken entry. It drops what that empties, so that lists do not pile up as destinations come and go.
func (s *strand) remove(tx *store.Tx, entry *spool.Entry) {
	entry.Remove(tx)
	if s.lane.count(-1); s.list.Len() == 0 {
		s.drop(tx)
	}
}

// drop deletes the strand. None of its entries may be taken.
func (s *strand) drop(tx *store.Tx) {
	l, t := s.lane, s.target
	l.count(-s.list.Len())
	s.list.Drop(tx)
	s.free = 0
	delete(l.outbox.strands, s.list)
	if t.strands = slices.DeleteFunc(t.strands, func(other *strand) bool { return other == s }); len(t.strands) == 0 {
		delete(l.targets, t.to)
		l.turns = slices.DeleteFunc(l.turns, func(other *target) bool { return other == t })
	}
}

type head struct {
	*spool.Entry
	strand *strand
}

// next returns the message to send next: by priority, and then in the order of the puts.
// With none, later says that there will be one once the open transaction has ended.
func (t *target) next() (next head, later bool) {
	var heads [4]head // One for each kind of strand, within which the order is strict.
	for _, s := range t.strands {
		if s.free == 0 || s.kind().GetDoubted() {
			continue
		}
		if s.lent {
			return head{}, false
		}
		at := &heads[oneIf(s.kind().GetBound())+2*oneIf(s.kind().GetChosen())]
		if entry := s.list.PeekUncommitted(); entry == nil {
			later = true
		} else if at.Entry == nil || entry.Priority() > at.Priority() {
			*at = head{entry, s}
		}
	}
	for _, h := range heads {
		if h.Entry != nil && (next.Entry == nil || h.Priority() > next.Priority() || h.Priority() == next.Priority() && h.PutTime() < next.PutTime()) {
			next = h
		}
	}
	if later {
		return head{}, true
	}
	return next, false
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
