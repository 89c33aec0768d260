package spool

import (
	"bytes"
	"cmp"
	"slices"
)

// Cursor is a browser's place in a list: the last arrival seen at each priority.
// The zero value is before the first message.
type Cursor [MaxPriority + 1]uint64

type sighting struct {
	arrival uint64
	data    []byte
}

// Browse returns the next committed messages that are not taken, and moves the cursor
// past them. It stops at maxCount, or after the message that reaches maxBytes.
func (l *List) Browse(cursor *Cursor, maxCount, maxBytes int) [][]byte {
	var found [][]byte
	for i := 0; i < len(l.runs); i += 2 {
		seen := &cursor[i/2]
		both := append(l.runs[i].browse(*seen, maxCount, maxBytes), l.runs[i+1].browse(*seen, maxCount, maxBytes)...)
		slices.SortFunc(both, func(a, b sighting) int { return cmp.Compare(a.arrival, b.arrival) })
		for _, s := range both {
			found, *seen = append(found, s.data), s.arrival
			maxCount, maxBytes = maxCount-1, maxBytes-len(s.data)
			if maxCount == 0 || maxBytes <= 0 {
				return found
			}
		}
	}
	return found
}

func (r *run) browse(after uint64, maxCount, maxBytes int) []sighting {
	if r == nil {
		return nil
	}
	var found []sighting
	add := func(arrival uint64, data []byte) bool {
		found = append(found, sighting{arrival, data})
		maxBytes -= len(data)
		return len(found) < maxCount && maxBytes > 0
	}
	for e := r.untaken; e != nil && e.arrival <= r.list.settled; e = e.next {
		if e.arrival > after && !e.taken && !add(e.arrival, e.bytes()) {
			return found
		}
	}
	if r.unloaded > 0 {
		r.scan(max(after, r.loadedTo), func(arrival uint64, data []byte) bool { return add(arrival, bytes.Clone(data)) })
	}
	return found
}
