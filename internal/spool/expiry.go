package spool

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/clusq/clusq/internal/store"
)

// One step of a sweep ends at this many keys or bytes of messages, since it holds the lock.
const (
	maxSweptKeys  = 1024
	maxSweptBytes = 4 << 20
)

// Sweep is one pass over what has expired. It must be stepped to its end, or later ones miss the rest.
type Sweep struct {
	spool *Spool
	left  []Span
}

// Sweep begins a pass.
func (sp *Spool) Sweep(now time.Time) *Sweep {
	w, end := &Sweep{spool: sp}, now.UnixMilli()+1
	for _, space := range []store.Space{store.SpaceExpiry, store.SpaceFleetingExpiry} {
		if sp.expiryFloor < end {
			w.left = append(w.left, Span{withNumber(space.Key(), uint64(sp.expiryFloor)), withNumber(space.Key(), uint64(end))})
		}
	}
	sp.expiryFloor = end // Whatever stays brings it down again.
	return w
}

// Step gives discard free entries that have expired, already taken, for it to remove. Those of a list
// that is spared are not read, and wait for a later sweep. It reports whether there is more to do.
func (w *Sweep) Step(tx *store.Tx, spared func(*List) bool, discard func(*Entry)) (more bool) {
	sp, keys, size := w.spool, 0, 0
	for ; len(w.left) > 0; w.left = w.left[1:] {
		span := &w.left[0]
		sp.store.Scan(span.Start, span.End, func(key, _ []byte) bool {
			if more = keys >= maxSweptKeys || size >= maxSweptBytes; more {
				span.Start = bytes.Clone(key)
				return false
			}
			keys++
			switch e, later := sp.expiring(key, spared); {
			case later:
				sp.expiryFloor = min(sp.expiryFloor, expiryOf(key))
			case e == nil:
				tx.Delete(key) // Its list was dropped.
			default:
				size += e.size
				e.Take()
				discard(e)
			}
			return true
		})
		if more {
			return true
		}
	}
	return false
}

func expiryOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key[1:])) }

// expiring finds the entry for a key of the expiry index, unless that is for later. A list's id can be used again, so the entry's own word counts.
func (sp *Spool) expiring(key []byte, spared func(*List) bool) (e *Entry, later bool) {
	l, arrival := sp.lists[binary.BigEndian.Uint64(key[9:])], arrivalOf(key)
	if l == nil || arrival > l.lastArrival {
		return nil, false
	}
	if arrival > l.settled || spared(l) {
		return nil, true
	}
	if r := l.runs[runIndex(key[17], store.Space(key[0]) == store.SpaceExpiry)]; r != nil {
		e = r.tagged(arrival)
	}
	if e == nil || e.tags == nil || e.tags.expires != expiryOf(key) {
		return nil, false
	}
	return e, e.taken
}
