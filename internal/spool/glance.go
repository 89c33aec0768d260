package spool

import "iter"

// Glance returns the stored bytes of a committed entry that is free.
func (e *Entry) Glance() []byte { return e.bytes() }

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
