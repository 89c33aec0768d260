// Package queue is a queue manager's local queues, and the units of work that use them.
package queue

import (
	"log/slog"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
)

// Set is all the local queues. The store's lock guards it.
type Set struct {
	store   *store.Store
	spool   *spool.Spool
	catalog *catalog.Catalog
	log     *slog.Logger
	queues  map[string]*Queue

	due                     map[*Queue]struct{} // Those that may owe an event or a trigger.
	triggered               map[*Queue]struct{}
	stagedBytes             int
	departed                Traffic // Of the dynamic queues that have been deleted.
	undelivered, deadLetter trouble.Note
	// Fired rings when a TRIGTYPE(DEPTH) queue has triggered; see Disarm.
	Fired wake.Bell
	// Annexes are set before the catalog is shared.
	Annexes []Annex
}

// Annex keeps messages that count as a queue's, but are not in its own list.
type Annex interface {
	// Vacate is called, under the store's lock, before a queue is deleted, cleared or given another USAGE.
	// It fails if it has messages for the queue, unless it may and can purge them.
	Vacate(tx *store.Tx, queue string, purge bool) (purged int, err error)
	// Imminent reports, under the store's lock, whether it is about to put messages on a queue.
	Imminent(queue string) bool
}

func (s *Set) vacate(tx *store.Tx, q *Queue, action string, purge bool) (count int, err error) {
	if err := q.checkUnused(action, true); err != nil {
		return 0, err
	}
	for _, annex := range s.Annexes {
		purged, err := annex.Vacate(tx, q.definition.Name, purge)
		if err != nil {
			return 0, reason.Errorf(reason.Of(err), "queue %s cannot be %s: %v", q.definition.Name, action, err)
		}
		count += purged
	}
	return count + q.list.Len(), q.checkUnused(action, purge)
}

// Open pairs the defined queues with their stored messages, and deletes the temporary ones.
func Open(s *store.Store, sp *spool.Spool, definitions *catalog.Catalog, log *slog.Logger) *Set {
	set := &Set{store: s, spool: sp, catalog: definitions, log: log, queues: map[string]*Queue{}, due: map[*Queue]struct{}{}, triggered: map[*Queue]struct{}{}, Fired: wake.NewBell()}
	var temporary []string
	s.Update(func(tx *store.Tx) {
		lists := map[string]*spool.List{}
		for list := range sp.Lists() {
			if lists[list.Purpose().GetQueue()] = list; list.Purpose().GetKind() == nil {
				list.Drop(tx)
			}
		}
		for _, definition := range definitions.Match(object.Queues, "*") {
			if definition.Type != object.LocalQueue {
				continue
			}
			if set.add(tx, definition, lists[definition.Name]).temporary {
				temporary = append(temporary, definition.Name)
			}
		}
	}).Wait()
	s.OnSeal(set.seal)
	definitions.Enact(set.enact)
	definitions.Observe(set.observe)
	for _, name := range temporary {
		set.DeleteTemporary(name)
	}
	return set
}

func (s *Set) newList(tx *store.Tx, name string) *spool.List {
	return s.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_Queue{Queue: name}})
}

func (s *Set) add(tx *store.Tx, definition *object.Definition, list *spool.List) *Queue {
	if list == nil {
		list = s.newList(tx, definition.Name)
	}
	q := &Queue{set: s, list: list}
	q.define(definition)
	s.queues[definition.Name] = q
	return q
}

// Find returns a queue, or nil. The caller holds the store's lock.
func (s *Set) Find(name string) *Queue { return s.queues[name] }

// enact carries out a change of definition, unless it would lose messages or pull
// a queue from under an application.
func (s *Set) enact(tx *store.Tx, change catalog.Change) error {
	subject := change.Subject()
	if subject.Type != object.LocalQueue {
		return nil
	}
	q := s.queues[subject.Name]
	switch {
	case q == nil:
		s.add(tx, subject, nil)
	case change.After == nil:
		if _, err := s.vacate(tx, q, "deleted", change.Purge); err != nil && !change.Force {
			return err
		}
		q.deleted = true
		q.list.Abandon(tx)
		q.dropIfDone(tx)
		if isDynamic(q.definition) {
			s.departed = s.departed.Plus(q.traffic)
		}
		delete(s.queues, subject.Name)
		delete(s.triggered, q)
	default:
		if change.After.Text(object.Usage) != q.definition.Text(object.Usage) {
			if _, err := s.vacate(tx, q, "given another USAGE", false); err != nil {
				return err
			}
		}
		q.define(change.After)
		q.list.Changed.Notify() // A waiting get may now be inhibited.
	}
	return nil
}

// DeleteTemporary deletes a temporary dynamic queue with its messages, whoever has it open.
func (s *Set) DeleteTemporary(name string) {
	_ = s.catalog.Edit(object.Queues, name, func(before *object.Definition) (catalog.Change, error) { // It has gone already, or nothing can refuse.
		if before == nil || before.Type != object.LocalQueue || before.Text(object.DefinitionType) != object.TemporaryDynamic {
			return catalog.Change{}, reason.Errorf(reason.UnknownObject, "no temporary queue %s", name)
		}
		return catalog.Change{Force: true}, nil
	})
}

// Clear discards the messages of a queue that nobody has open, and counts them.
func (s *Set) Clear(name string) (count int, err error) {
	s.store.Update(func(tx *store.Tx) {
		q := s.queues[name]
		if q == nil {
			err = reason.Errorf(reason.UnknownObject, "local queue %s not found", name)
		} else if count, err = s.vacate(tx, q, "cleared", true); err == nil {
			q.list.Drop(tx)
			q.list = s.newList(tx, name)
			q.changed()
			tx.Sync()
		}
	}).Wait()
	return count, err
}

// Usage returns zeros for a queue that does not exist.
func (s *Set) Usage(name string) (usage Usage) {
	s.store.View(func() {
		if q := s.queues[name]; q != nil {
			usage = q.usage()
		}
	})
	return usage
}

// Oldest returns when the oldest message that waits on a queue was put; the zero time if there is none.
func (s *Set) Oldest(name string) (oldest time.Time) {
	s.store.View(func() {
		q := s.queues[name]
		if q == nil {
			return
		}
		for entry := range q.list.Heads() {
			if put := time.Unix(0, entry.PutTime()); oldest.IsZero() || put.Before(oldest) {
				oldest = put
			}
		}
	})
	return oldest
}

// Pin keeps a queue from being deleted while an application has it open for output.
func (s *Set) Pin(name string) (unpin func(), err error) {
	q, err := s.open(name, func(q *Queue) error {
		q.writers++
		return nil
	})
	if err != nil {
		return nil, err
	}
	return func() { s.store.View(func() { q.writers-- }) }, nil
}

func (s *Set) open(name string, count func(*Queue) error) (q *Queue, err error) {
	s.store.View(func() {
		if q = s.queues[name]; q == nil {
			err = reason.Errorf(reason.UnknownObject, "no local queue %s", name)
		} else if err = q.checkNormal(); err == nil {
			err = count(q)
		}
	})
	return q, err
}

func (s *Set) seal(tx *store.Tx) {
	if len(s.due) == 0 {
		return
	}
	due := s.due
	s.due = map[*Queue]struct{}{}
	for q := range due {
		if !q.deleted {
			q.announceDepth(tx)
			q.trigger(tx)
		}
	}
	if len(s.due) > 0 {
		s.store.Reseal()
	}
}
