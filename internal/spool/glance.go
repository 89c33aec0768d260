package spool

import (
	"iter"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// Glance returns the stored bytes of an entry that is free, or whose taker calls it.
// It returns nil if they cannot be read until a commit has ended.
func (e *Entry) Glance() []byte {
	if e.data == nil && !e.Committed() {
		return nil
	}
	return e.bytes()
}

// Committed reports whether the commit that appended e has ended.
func (e *Entry) Committed() bool { return e.arrival <= e.run.list.settled }

// Priority is the one that e was appended with.
func (e *Entry) Priority() uint8 { return e.run.priority }

// Heads gives the first free entry of each priority and persistence. The oldest is among them.
func (l *List) Heads() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for _, r := range l.runs {
			if e := r.peek(); e != nil && !yield(e) {
				return
			}
		}
	}
}

// ID rises from one list to the next that is made.
func (l *List) ID() uint64 { return l.id }

// Repurpose changes what the list is for, but not the kind of its purpose.
func (l *List) Repurpose(tx *store.Tx, purpose *diskv1.Purpose) {
	l.purpose = purpose
	l.touch()
	tx.Sync()
}
