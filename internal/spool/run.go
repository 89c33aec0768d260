package spool

import (
	"bytes"
	"fmt"
)

// run is the messages of one list that share a priority and persistence.
//
// Those that arrived up to loadedTo are in the window, a linked list in order of
// arrival; the others are only in the store. Reads start after loadedTo, so they
// do not walk over the tombstones of messages that have left the window.
type run struct {
	list       *List
	priority   uint8
	persistent bool

	first, last *Entry
	untaken     *Entry // No entry before this one is free; nil if none is.
	window      int    // Entries in the window,
	taken       int    // and how many of them are taken.
	loadedTo    uint64
	unloaded    int
	// While unloaded is not 0, nothing unloaded arrived before this.
	unloadedFrom uint64
	cachedBytes  int // Of the free entries.
	// known has, by arrival, the entries of the window that have tags, and the detached
	// ones: those taken from beyond it. A removed one stays until its commit has ended.
	known map[uint64]*Entry
}

func (r *run) room() int {
	if r.list.spool.entries >= maxTotalEntries {
		return minWindow - (r.window - r.taken)
	}
	return maxWindow - (r.window - r.taken)
}

func (r *run) append(arrival uint64, data []byte, g gist) {
	if r.unloaded == 0 && r.room() > 0 {
		r.enter(arrival, data, g)
		return
	}
	if r.unloaded == 0 {
		r.unloadedFrom = arrival
	}
	r.unloaded++
}

func (r *run) enter(arrival uint64, data []byte, g gist) {
	e := &Entry{run: r, arrival: arrival, size: len(data), gist: g}
	r.link(e)
	r.list.spool.cache(e, data)
}

func (r *run) link(e *Entry) {
	if e.tags != nil {
		r.known[e.arrival] = e
	} else {
		delete(r.known, e.arrival)
	}
	if e.previous, e.detached = r.last, false; r.last == nil {
		r.first = e
	} else {
		r.last.next = e
	}
	r.last = e
	if r.untaken == nil {
		r.untaken = e
	}
	r.loadedTo = e.arrival
	r.window++
	r.list.spool.entries++
}

func (r *run) unlink(e *Entry) {
	if r.untaken == e {
		r.untaken = e.next
	}
	if e.previous == nil {
		r.first = e.next
	} else {
		e.previous.next = e.next
	}
	if e.next == nil {
		r.last = e.previous
	} else {
		e.next.previous = e.previous
	}
	e.previous, e.next = nil, nil
	if e.tags != nil {
		delete(r.known, e.arrival)
	}
	r.window--
	r.list.spool.entries--
}

// peek returns the first entry that is not taken. A nil run has none.
func (r *run) peek() *Entry {
	if r == nil {
		return nil
	}
	for {
		for r.untaken != nil && r.untaken.taken {
			r.untaken = r.untaken.next
		}
		if r.untaken != nil || !r.load() {
			return r.untaken
		}
	}
}

func (r *run) hasUnloaded() bool { return r != nil && r.unloaded > 0 }

// load extends the window by committed messages, and reports whether there were any.
func (r *run) load() bool {
	settled := r.list.settled
	if r.unloaded == 0 || r.unloadedFrom > settled {
		return false
	}
	limit, loaded, size := min(max(r.room(), 1), loadEntries), 0, 0
	exhausted := true
	r.scan(r.loadedTo, func(arrival uint64, data []byte) bool {
		switch detached := r.known[arrival]; {
		case detached == nil:
			r.enter(arrival, bytes.Clone(data), r.list.gistOf(data))
		case detached.removed:
			return true
		default:
			r.link(detached)
			r.taken++
		}
		loaded++
		size += len(data)
		exhausted = loaded < limit && size < loadBytes
		return exhausted
	})
	r.unloaded -= loaded
	if exhausted {
		r.unloadedFrom = settled + 1
	}
	if r.unloaded < 0 || exhausted && r.unloaded > int(r.list.lastArrival-settled) {
		r.list.spool.store.Damaged(fmt.Errorf("the count of messages for %v is off by %d", r.list.purpose, r.unloaded))
	}
	return loaded > 0
}

// scan visits the committed messages in the store that arrived after the given one.
func (r *run) scan(after uint64, visit func(arrival uint64, data []byte) bool) {
	if after >= r.list.settled {
		return
	}
	r.list.spool.store.Scan(r.key(after+1), r.key(r.list.settled+1), func(key, value []byte) bool {
		return visit(arrivalOf(key), value)
	})
}

func (r *run) claim(arrival uint64) *Entry {
	for r.loadedTo < arrival {
		if !r.load() {
			return nil
		}
	}
	for e := r.peek(); e != nil && e.arrival <= arrival; e = e.next {
		if e.arrival == arrival && !e.taken {
			e.Take()
			return e
		}
	}
	return nil
}

// uncacheAll forgets the bytes of the free entries. A taken one's belong to its taker.
func (r *run) uncacheAll() {
	for e := r.untaken; e != nil; e = e.next {
		if !e.taken {
			r.countCached(-len(e.data))
			e.data = nil
		}
	}
	delete(r.list.spool.caching, r)
}

func (r *run) countCached(bytes int) {
	r.cachedBytes += bytes
	r.list.spool.cachedBytes += bytes
}
