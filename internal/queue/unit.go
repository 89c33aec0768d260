package queue

import (
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
)

// Uncommitted puts wait in memory, within these bounds. The first on a connection may be of any size.
const (
	maxStagedBytes      = 128 << 20
	maxTotalStagedBytes = 512 << 20
)

// Work is what one connection's units of work share: their limits. The store's lock guards it.
type Work struct {
	set               *Set
	limit             func() int
	held, stagedBytes int
}

// NewWork starts a connection's account. limit gives the current MAXUMSGS.
func (s *Set) NewWork(limit func() int) *Work { return &Work{set: s, limit: limit} }

// Held counts the messages in all its units of work.
func (w *Work) Held() (held int) {
	w.set.store.View(func() { held = w.held })
	return held
}

// Parcel is a put that is ready to be stored. Its methods need the store's lock.
type Parcel interface {
	Size() int
	// Admit says why it cannot be stored now.
	Admit() error
	// Reserve takes or returns the room that Admit has found.
	Reserve(count int)
	Store(tx *store.Tx)
}

// Unit is a unit of work. Nothing of it is on disk until it commits, so a crash backs it out.
type Unit struct {
	work *Work

	// Guarded by the store's lock.
	gets  []heldGet
	puts  []Parcel
	ended bool
}

type heldGet struct {
	queue        *Queue
	entry        *spool.Entry
	wantsReports bool
}

// Begin starts a unit of work.
func (w *Work) Begin() *Unit { return &Unit{work: w} }

var errEnded = reason.Errorf(reason.BackedOut, "the unit of work ended during the call; begin another")

func (u *Unit) room() (int, error) {
	w := u.work
	if u.ended {
		return 0, errEnded
	}
	if limit := w.limit(); w.held < limit {
		return limit - w.held, nil
	}
	return 0, reason.Errorf(reason.UnitTooLarge, "this connection holds %d uncommitted messages; commit, or raise the queue manager's MAXUMSGS", w.held)
}

// Stage adds a put, which is then sure of its place. The caller holds the store's lock.
func (u *Unit) Stage(parcel Parcel) error {
	w, size := u.work, parcel.Size()
	if _, err := u.room(); err != nil {
		return err
	}
	if w.stagedBytes > 0 && w.stagedBytes+size > maxStagedBytes {
		return reason.Errorf(reason.UnitTooLarge, "this connection's uncommitted puts have %d bytes, and may have %d; commit more often", w.stagedBytes, maxStagedBytes)
	}
	if w.set.stagedBytes+size > maxTotalStagedBytes {
		return reason.Errorf(reason.ResourceProblem, "the uncommitted puts of all connections have %d bytes, and may have %d; DISPLAY CONN(*) UOWMSGS shows who holds them", w.set.stagedBytes, maxTotalStagedBytes)
	}
	if err := parcel.Admit(); err != nil {
		return err
	}
	u.puts = append(u.puts, parcel)
	u.account(parcel, 1)
	return nil
}

// HasPuts reports whether any have been staged.
func (u *Unit) HasPuts() (has bool) {
	u.work.set.store.View(func() { has = len(u.puts) > 0 })
	return has
}

func (u *Unit) account(parcel Parcel, count int) {
	parcel.Reserve(count)
	u.work.held += count
	u.work.stagedBytes += count * parcel.Size()
	u.work.set.stagedBytes += count * parcel.Size()
	u.work.set.store.Promise(count * parcel.Size())
}

// adopt takes over entries that have been read. Until then the unit must not end them.
func (u *Unit) adopt(live, expired []heldGet) (err error) {
	s := u.work.set
	if len(expired) > 0 {
		s.store.Update(func(tx *store.Tx) {
			for _, get := range expired {
				s.ReportExpiry(tx, get.entry.Read())
				s.Expire(tx, get.entry)
				u.settle(tx, get)
			}
		})
	}
	s.store.View(func() {
		if u.ended {
			err = errEnded
		} else {
			u.gets = append(u.gets, live...)
		}
	})
	if err != nil {
		u.release(live)
	}
	return err
}

func (u *Unit) settle(tx *store.Tx, get heldGet) {
	get.queue.uncommitted--
	u.work.held--
	get.queue.dropIfDone(tx)
}

func (u *Unit) remove(tx *store.Tx, get heldGet) {
	get.entry.Remove(tx)
	get.queue.traffic.Gets++
	get.queue.changed()
	u.settle(tx, get)
}

func (u *Unit) release(gets []heldGet) {
	if len(gets) == 0 {
		return
	}
	u.work.set.store.Update(func(tx *store.Tx) {
		for _, get := range gets {
			get.entry.Release()
			get.queue.reconsider()
			u.settle(tx, get)
		}
	})
}

// end returns what the unit held, and frees the room of its puts.
func (u *Unit) end() (gets []heldGet, puts []Parcel) {
	gets, puts, u.gets, u.puts, u.ended = u.gets, u.puts, nil, nil, true
	for _, parcel := range puts {
		u.account(parcel, -1)
	}
	return gets, puts
}

// Commit carries out the whole unit in one transaction.
func (u *Unit) Commit(tx *store.Tx) {
	s := u.work.set
	gets, puts := u.end()
	for _, get := range gets {
		if get.entry.Persistent() {
			tx.Sync()
		}
		if get.wantsReports && get.queue.isDestination() {
			m := Decode(s.store, get.entry.Read())
			s.report(tx, m, m.GetReports().GetDelivery(), feedbackDelivery)
		}
		u.remove(tx, get)
	}
	for _, parcel := range puts {
		parcel.Store(tx)
	}
}
