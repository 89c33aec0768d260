package queue

import (
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
)

// Work is what one connection's units of work share: their limit.
type Work struct {
	store *store.Store
	limit func() int
	held  int // Guarded by the store's lock.
}

// NewWork starts a connection's account. limit gives the current MAXUMSGS.
func (s *Set) NewWork(limit func() int) *Work { return &Work{store: s.store, limit: limit} }

func (w *Work) room() (int, error) {
	if limit := w.limit(); w.held < limit {
		return limit - w.held, nil
	}
	return 0, reason.Errorf(reason.UnitTooLarge, "this connection holds %d uncommitted messages; commit, or raise the queue manager's MAXUMSGS", w.held)
}

// Unit is a unit of work. Nothing of it is on disk until it commits, so a crash backs it out.
type Unit struct {
	work *Work

	// Guarded by the store's lock.
	gets  []heldGet
	ended bool
}

type heldGet struct {
	queue *Queue
	entry *spool.Entry
}

// Begin starts a unit of work.
func (w *Work) Begin() *Unit { return &Unit{work: w} }

// adopt takes over entries that have been read. Until then the unit must not end them.
func (u *Unit) adopt(q *Queue, live, expired []*spool.Entry) (err error) {
	if len(expired) > 0 {
		u.work.store.Update(func(tx *store.Tx) {
			for _, entry := range expired {
				u.settle(heldGet{q, entry}).Remove(tx)
			}
		})
	}
	u.work.store.View(func() {
		for _, entry := range live {
			u.gets = append(u.gets, heldGet{q, entry})
		}
		if u.ended {
			u.release()
			err = reason.Errorf(reason.BackedOut, "the unit of work ended during the get; begin another")
		}
	})
	return err
}

func (u *Unit) settle(get heldGet) *spool.Entry {
	get.queue.uncommitted--
	u.work.held--
	return get.entry
}

// Commit removes the unit's messages for good, once the ticket closes.
func (u *Unit) Commit() store.Ticket {
	return u.work.store.Update(func(tx *store.Tx) {
		for _, get := range u.gets {
			if get.entry.Persistent() {
				tx.Sync()
			}
			u.settle(get).Remove(tx)
		}
		u.gets, u.ended = nil, true
	})
}

// Backout returns the unit's messages to their places.
func (u *Unit) Backout() { u.work.store.View(u.release) }

func (u *Unit) release() {
	for _, get := range u.gets {
		u.settle(get).Release()
	}
	u.gets, u.ended = nil, true
}
