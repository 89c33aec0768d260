package spool

import "iter"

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
