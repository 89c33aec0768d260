package queue

import (
	"cmp"
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Abandon drops the unit's puts and returns its gets as they were, since no application has seen them.
func (u *Unit) Abandon() {
	var gets []heldGet
	u.work.set.store.View(func() { gets, _ = u.end() })
	u.release(gets)
}

// Backout is like Abandon, but counts against each message, and moves away those that reach their queue's BOTHRESH.
func (u *Unit) Backout() {
	s := u.work.set
	var gets, returning []heldGet
	s.store.View(func() { gets, _ = u.end() })
	var last store.Ticket
	for _, get := range gets {
		m := Decode(s.store, get.entry.Read())
		m.BackoutCount++
		counted := Encode(m)
		last = s.store.Update(func(tx *store.Tx) {
			if get.entry.Persistent() && get.queue.definition.On(object.HardenBackout) {
				tx.Sync()
			}
			if get.queue.evict(tx, m) {
				u.remove(tx, get)
				return
			}
			get.entry.Rewrite(tx, counted)
			returning = append(returning, get)
		})
	}
	if last != nil {
		last.Wait()
	}
	u.release(returning)
}

// evict puts a message that has failed too often elsewhere, and reports whether it has.
func (q *Queue) evict(tx *store.Tx, m *clusqv1.Message) bool {
	s, d := q.set, q.definition
	threshold, deadLetters := d.Int(object.BackoutThreshold), s.catalog.Manager().Text(object.DeadLetterQueue)
	to := cmp.Or(d.Text(object.BackoutQueue), deadLetters)
	if threshold == 0 || int(m.GetBackoutCount()) < threshold || to == "" || to == d.Name || q.deleted {
		return false
	}
	if to == deadLetters {
		m.DeadLetter = &clusqv1.DeadLetter{Reason: reason.BackoutThreshold, Queue: d.Name, QueueManager: s.catalog.Manager().Name, UnixNanos: time.Now().UnixNano()}
	}
	m.Reports = &clusqv1.Reports{Expiry: m.GetReports().GetExpiry(), PassCorrelationId: m.GetReports().GetPassCorrelationId()}
	s.post(tx, m, &clusqv1.Forward{Queue: to})
	return true
}
