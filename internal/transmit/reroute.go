package transmit

import (
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/routing"
)

// One step of rerouting takes this many messages, or up to the one that reaches this many bytes.
const (
	rerouteMessages = 512
	rerouteBytes    = 1 << 20
)

// Movable is messages that have no number and may take another route. It is comparable.
type Movable struct {
	Lane Lane
	To   routing.Name
	// Chosen is true if they may go to another queue manager too.
	Chosen bool
	// Inherited is true if they were stored before this process started.
	Inherited bool
	strand    *strand
}

// Movable returns all that may be rerouted now, and reports whether any might be later.
func (o *Outbox) Movable() (now []Movable, some bool) {
	o.store.View(func() {
		for _, s := range o.strands {
			if some = some || s.movable(); s.movable() && s.free > 0 && s.lane.dispute == nil {
				now = append(now, Movable{s.lane.id, s.target.to, s.kind().GetChosen(), s.inherited, s})
			}
		}
	})
	return now, some
}

// Compared reports whether a lane's receiver has vouched for this store since the start.
func (o *Outbox) Compared(id Lane) (compared bool) {
	o.store.View(func() { compared = o.lanes[id] != nil && o.lanes[id].compared })
	return compared
}

// Reroute offers the next messages to move, which returns nil for one that is to stay. Those
// are not offered again until view, which stands for all that move goes by, has changed.
func (o *Outbox) Reroute(m Movable, view string, move func(*peerv1.Envelope) queue.Parcel) (moved int, more bool) {
	s := m.strand
	var taken []*spool.Entry
	o.store.View(func() {
		if o.strands[s.list] != s || !s.movable() || s.lane.dispute != nil {
			return
		}
		if s.view != view {
			s.view, s.cursor = view, spool.Cursor{}
		}
		found, _ := s.list.Find(&s.cursor, spool.Search{MaxCount: rerouteMessages, MaxBytes: rerouteBytes})
		for _, sighting := range found {
			s.take(sighting.Entry)
			taken = append(taken, sighting.Entry)
		}
		s.lent = len(taken) > 0
	})
	if len(taken) == 0 {
		return 0, false
	}
	parcels := make([]queue.Parcel, len(taken))
	for i, entry := range taken {
		parcels[i] = move(o.decode(entry.Read()))
	}
	more = true
	o.store.Update(func(tx *store.Tx) {
		for i, entry := range taken {
			// Once one is refused, the rest wait with it for the next round.
			if more = more && s.movable() && (parcels[i] == nil || parcels[i].Admit() == nil); !more || parcels[i] == nil {
				s.release(entry)
				continue
			}
			s.remove(tx, entry)
			parcels[i].Store(tx)
			moved++
		}
		if s.lent = false; !more {
			s.cursor = spool.Cursor{}
		}
		s.lane.stir()
	})
	return moved, more
}
