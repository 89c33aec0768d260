package spool

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/clusq/clusq/internal/descriptor"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// One step of a search passes over at most this many messages or bytes that it does not want, since it holds the lock.
const (
	maxPassed      = 2048
	maxPassedBytes = 8 << 20
)

// Cursor is a place in a list: the last arrival passed at each priority.
// The zero value is before the first message.
type Cursor struct {
	passed   [MaxPriority + 1]uint64
	releases uint64
}

// Rewind goes back to the start if an entry has been released since the last call, perhaps behind the cursor.
func (c *Cursor) Rewind(l *List) {
	if c.releases != l.releases {
		*c = Cursor{releases: l.releases}
	}
}

// Search is what to look for. It ends at MaxCount messages, or after the one that reaches MaxBytes.
type Search struct {
	Selector           *clusqv1.Selector // Nil matches all.
	MaxCount, MaxBytes int
}

// Sighting is a committed message that is not taken. It is valid until the lock is released, unless it is taken.
type Sighting struct {
	*Entry
	Data []byte
}

// Find returns the next matches in the order of delivery, and moves the cursor past them.
// If it is not done, it has paused on its way, and should be called again.
func (l *List) Find(cursor *Cursor, search Search) (found []Sighting, done bool) {
	for i := 0; i < len(l.runs); i += 2 {
		passed := &cursor.passed[i/2]
		both, reached := l.runs[i].find(*passed, l.settled, search)
		others, reached := l.runs[i+1].find(*passed, reached, search)
		both = slices.DeleteFunc(append(both, others...), func(s Sighting) bool { return s.arrival > reached })
		slices.SortFunc(both, func(a, b Sighting) int { return cmp.Compare(a.arrival, b.arrival) })
		for _, s := range both {
			found, *passed = append(found, s), s.arrival
			search.MaxCount, search.MaxBytes = search.MaxCount-1, search.MaxBytes-len(s.Data)
			if search.MaxCount == 0 || search.MaxBytes <= 0 {
				return found, true
			}
		}
		if *passed = max(*passed, reached); reached < l.settled {
			return found, false
		}
	}
	return found, true
}

// find looks at the arrivals after one and up to another, and says how far it came.
func (r *run) find(after, upTo uint64, search Search) (found []Sighting, reached uint64) {
	if r == nil {
		return nil, upTo
	}
	reached = upTo
	passed, passedBytes := 0, 0
	consider := func(arrival uint64, data []byte, entry func() Sighting) bool {
		if search.Selector == nil || descriptor.Read(data).Matches(search.Selector) {
			found, search.MaxBytes = append(found, entry()), search.MaxBytes-len(data)
		} else {
			passed, passedBytes = passed+1, passedBytes+len(data)
		}
		if len(found) >= search.MaxCount || search.MaxBytes <= 0 || passed >= maxPassed || passedBytes >= maxPassedBytes {
			reached = arrival
		}
		return arrival < reached
	}
	visit := func(e *Entry) bool {
		if e.taken || e.arrival <= after || e.arrival > upTo {
			return e.arrival < upTo
		}
		data := e.bytes()
		return consider(e.arrival, data, func() Sighting { return Sighting{e, data} })
	}
	if id := search.Selector.GetCorrelationId(); len(id) > 0 {
		r.eachIndexed(byCorrelation, id, after, visit)
		return found, reached
	}
	if id := search.Selector.GetGroupId(); len(id) > 0 {
		r.eachIndexed(byGroup, id, after, visit)
		return found, reached
	}
	for e := r.untaken; e != nil && after < r.loadedTo; e = e.next {
		if !visit(e) {
			return found, reached
		}
	}
	if r.unloaded > 0 {
		r.scan(max(after, r.loadedTo), func(arrival uint64, data []byte) bool {
			if r.known[arrival] != nil || arrival > upTo {
				return arrival < upTo
			}
			return consider(arrival, data, func() Sighting {
				e := r.detach(arrival, bytes.Clone(data))
				return Sighting{e, e.data}
			})
		})
	}
	return found, reached
}
