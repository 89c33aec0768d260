package queue

import (
	"math"

	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// One pass of a sieve looks at this many messages, or up to the one that reaches maxGetBytes.
const sieveMessages = 256

// Sieve goes through a local queue on the queue manager's own behalf, and moves some of its
// messages. It counts as no reader, and causes no report. It is not safe for concurrent use.
type Sieve struct {
	set    *Set
	name   string
	list   *spool.List
	cursor spool.Cursor
	upTo   uint64
}

// Move is what becomes of a message.
type Move struct {
	// Stay leaves it. Otherwise it is removed, and Parcel, if there is one, is stored in the same transaction.
	Stay   bool
	Parcel Parcel
	// Done, if set, is told under the store's lock whether the parcel was admitted. If not, the message stays.
	Done func(error)
}

// NewSieve starts at the front of a queue.
func (s *Set) NewSieve(name string) *Sieve { return &Sieve{set: s, name: name, upTo: math.MaxUint64} }

// OnlyPresent leaves out the messages that arrive from now on.
func (v *Sieve) OnlyPresent() *Sieve {
	v.set.store.View(func() {
		if q := v.set.queues[v.name]; q != nil {
			v.upTo = q.list.LastArrival()
		}
	})
	return v
}

// Rewind goes back to the front if a message may have come back behind the sieve.
func (v *Sieve) Rewind() {
	v.set.store.View(func() {
		if v.list != nil {
			v.cursor.Rewind(v.list)
		}
	})
}

// Pass shows the next encoded messages to wanted, under the store's lock, and has move decide on those that it wants.
func (v *Sieve) Pass(wanted func(message []byte) bool, move func(*clusqv1.Message) Move) (more bool, err error) {
	var (
		s     = v.set
		q     *Queue
		taken []*spool.Entry
	)
	s.store.View(func() {
		if q = s.queues[v.name]; q == nil {
			err = reason.Errorf(reason.UnknownObject, "no local queue %s", v.name)
			return
		}
		if v.list != q.list {
			v.list, v.cursor = q.list, spool.Cursor{}
		}
		found, done := q.list.Find(&v.cursor, spool.Search{MaxCount: sieveMessages, MaxBytes: maxGetBytes})
		for _, sighting := range found {
			if sighting.Ref().GetArrival() <= v.upTo && wanted(sighting.Data) {
				sighting.Take()
				taken = append(taken, sighting.Entry)
			}
		}
		more, q.uncommitted = len(found) > 0 || !done, q.uncommitted+len(taken)
	})
	if len(taken) == 0 {
		return more, err
	}
	moves := make([]Move, len(taken))
	for i, entry := range taken {
		moves[i] = move(Decode(s.store, entry.Read()))
	}
	s.store.Update(func(tx *store.Tx) {
		for i, entry := range taken {
			moves[i].carryOut(tx, entry)
		}
		q.uncommitted -= len(taken)
		q.reconsider()
		q.changed()
		q.dropIfDone(tx)
	}).Wait()
	return more, nil
}

func (m Move) carryOut(tx *store.Tx, entry *spool.Entry) {
	var err error
	if m.Parcel != nil && !m.Stay {
		err = m.Parcel.Admit()
	}
	if m.Done != nil {
		m.Done(err)
	}
	if m.Stay || err != nil {
		entry.Release()
		return
	}
	entry.Remove(tx)
	if tx.Sync(); m.Parcel != nil {
		m.Parcel.Store(tx)
	}
}
