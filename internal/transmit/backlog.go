package transmit

import (
	"math"
	"slices"
	"time"

	"github.com/clusq/clusq/routing"
)

// Backlog is a lane's messages.
type Backlog struct {
	// Waiting is the sum of the other four.
	Waiting, Bound, Movable, InDoubt, InFlight int
}

func (l *lane) backlog() Backlog {
	b := Backlog{Waiting: l.waiting}
	for _, s := range l.allStrands() {
		switch {
		case s.kind().GetDoubted():
			b.InDoubt += s.free
		case s.movable():
			b.Movable += s.free
		default:
			b.Bound += s.free
		}
	}
	l.eachDisputed(func(_ *strand, count int) { b.Bound, b.InDoubt = b.Bound-count, b.InDoubt+count })
	for _, seq := range l.sequences {
		b.InDoubt += seq.inDoubt()
	}
	b.InFlight = b.Waiting - b.Bound - b.Movable - b.InDoubt
	return b
}

// Backlog counts one lane's messages.
func (o *Outbox) Backlog(id Lane) (backlog Backlog) {
	o.store.View(func() {
		if l := o.lanes[id]; l != nil {
			backlog = l.backlog()
		}
	})
	return backlog
}

// Waiting is Backlog(id).Waiting, at no cost.
func (o *Outbox) Waiting(id Lane) (count int) {
	o.store.View(func() {
		if l := o.lanes[id]; l != nil {
			count = l.waiting
		}
	})
	return count
}

// Busy counts the messages of each lane that has some.
func (o *Outbox) Busy() map[Lane]int {
	busy := map[Lane]int{}
	o.store.View(func() {
		for id, l := range o.lanes {
			if l.waiting > 0 {
				busy[id] = l.waiting
			}
		}
	})
	return busy
}

// HasMessagesFor reports whether any cluster channel to the partner has messages.
func (o *Outbox) HasMessagesFor(partner string) bool {
	for id := range o.Busy() {
		if id.Partner == partner {
			return true
		}
	}
	return false
}

// Flowing reports whether a connected channel has messages that it can send.
func (o *Outbox) Flowing() (flowing bool) {
	o.store.View(func() {
		for _, l := range o.lanes {
			flowing = flowing || l.feed != nil && slices.ContainsFunc(l.turns, l.feed.mayTake) && l.waiting > l.backlog().InDoubt
		}
	})
	return flowing
}

// Detail is more about a lane's messages.
type Detail struct {
	Destinations []routing.Name
	Oldest       time.Time
	// Blocked is why some of them cannot be sent although the channel runs.
	Blocked error
}

// Detail reads the first messages of a lane.
func (o *Outbox) Detail(id Lane) (detail Detail) {
	oldest := int64(math.MaxInt64)
	o.store.View(func() {
		l := o.lane(id)
		for _, t := range l.turns {
			if detail.Destinations = append(detail.Destinations, t.to); t.blocked != nil {
				detail.Blocked = t.blocked
			}
		}
		for _, s := range l.allStrands() {
			for entry := range s.list.Heads() {
				oldest = min(oldest, entry.PutTime())
			}
		}
		for _, seq := range l.sequences {
			for _, b := range seq.Batches() {
				oldest = min(oldest, b.Load.oldest)
			}
		}
	})
	detail.Oldest = time.Unix(0, min(oldest, time.Now().UnixNano()))
	return detail
}

// Rollbacks tells of the data folders that have gone back in time, where no message was at stake.
func (o *Outbox) Rollbacks() (notices []string) {
	o.store.View(func() {
		for _, l := range o.lanes {
			if l.rollback != "" {
				notices = append(notices, l.rollback)
			}
		}
	})
	slices.Sort(notices)
	return notices
}
