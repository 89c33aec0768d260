// Package queue is a queue manager's local queues, and the units of work that read them.
package queue

import (
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
)

// Set is all the local queues. The store's lock guards it.
type Set struct {
	store  *store.Store
	spool  *spool.Spool
	queues map[string]*Queue

	// CheckNoneHeld, if set, fails while messages wait elsewhere to get onto a queue.
	CheckNoneHeld func(name string) error
}

// Open pairs the defined queues with their stored messages.
func Open(s *store.Store, sp *spool.Spool, definitions *catalog.Catalog) *Set {
	set := &Set{store: s, spool: sp, queues: map[string]*Queue{}}
	s.Update(func(tx *store.Tx) {
		lists := map[string]*spool.List{}
		for list := range sp.Lists() {
			lists[list.Purpose().GetQueue()] = list
		}
		for _, definition := range definitions.Match(object.Queues, "*") {
			if definition.Type == object.LocalQueue {
				set.add(tx, definition, lists[definition.Name])
			}
		}
	}).Wait()
	return set
}

func (s *Set) add(tx *store.Tx, definition *object.Definition, list *spool.List) {
	if list == nil {
		list = s.spool.Create(tx, &diskv1.Purpose{Kind: &diskv1.Purpose_Queue{Queue: definition.Name}})
	}
	s.queues[definition.Name] = &Queue{store: s.store, definition: definition, list: list}
}

// Find returns a queue, or nil. The caller holds the store's lock.
func (s *Set) Find(name string) *Queue { return s.queues[name] }

// Enact carries out a change of definition, unless it would lose messages or pull
// a queue from under an application.
func (s *Set) Enact(tx *store.Tx, change catalog.Change) error {
	subject := change.Subject()
	if subject.Type != object.LocalQueue {
		return nil
	}
	q := s.queues[subject.Name]
	switch {
	case q == nil:
		s.add(tx, subject, nil)
	case change.After == nil:
		if s.CheckNoneHeld != nil && !change.Purge {
			if err := s.CheckNoneHeld(subject.Name); err != nil {
				return err
			}
		}
		if err := q.checkUnused("deleted", change.Purge); err != nil {
			return err
		}
		q.list.Drop(tx)
		delete(s.queues, subject.Name)
	default:
		if change.After.Text(object.Usage) != q.definition.Text(object.Usage) {
			if err := q.checkUnused("given another USAGE", false); err != nil {
				return err
			}
		}
		q.definition = change.After
		q.list.Changed.Notify() // A waiting get may now be inhibited.
	}
	return nil
}

// Usage is how much a queue holds and who has it open.
type Usage struct{ Depth, Readers, Writers int }

// Usage returns zeros for a queue that does not exist.
func (s *Set) Usage(name string) (usage Usage) {
	s.store.View(func() {
		if q := s.queues[name]; q != nil {
			usage = Usage{Depth: q.list.Depth(), Readers: q.readers, Writers: q.writers}
		}
	})
	return usage
}

// Pin keeps a queue from being deleted while an application has it open for output.
func (s *Set) Pin(name string) (unpin func(), err error) {
	q, err := s.open(name, func(q *Queue) { q.writers++ })
	if err != nil {
		return nil, err
	}
	return func() { s.store.View(func() { q.writers-- }) }, nil
}

func (s *Set) open(name string, count func(*Queue)) (q *Queue, err error) {
	s.store.View(func() {
		if q = s.queues[name]; q == nil {
			err = reason.Errorf(reason.UnknownObject, "no local queue %s", name)
		} else if err = q.checkNormal(); err == nil {
			count(q)
		}
	})
	return q, err
}
