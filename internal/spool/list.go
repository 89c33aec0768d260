package spool

import (
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
)

// MaxPriority is the highest priority; the lowest is 0.
const MaxPriority = 9

// List gives out its messages by priority, then in order of arrival.
type List struct {
	spool   *Spool
	id      uint64
	purpose *diskv1.Purpose
	runs    [2 * (MaxPriority + 1)]*run // Made on first use.

	// Arrivals are numbered without gaps. Those up to settled have been committed;
	// a later one may yet be lost, so it must not leave this process.
	lastArrival, settled uint64

	count   int
	dirty   bool
	dropped bool
	// Bytes removed since the space was last reclaimed, and as of the last look.
	freedBytes, freedSeen int
	// releases counts the entries that have come back, behind any Search.
	releases uint64

	// Changed is notified when there may be something new to take.
	Changed wake.Broadcast
}

func runIndex(priority uint8, persistent bool) int {
	index := 2 * int(MaxPriority-priority)
	if !persistent {
		index++
	}
	return index
}

func restoreList(sp *Spool, id uint64, stored *diskv1.List) *List {
	l := &List{spool: sp, id: id, purpose: stored.GetPurpose(), lastArrival: stored.GetLastArrival(), settled: stored.GetLastArrival()}
	for _, described := range stored.GetRuns() {
		r := l.run(uint8(described.GetPriority()), true)
		r.unloaded, r.loadedTo = int(described.GetCount()), described.GetAfterArrival()
		l.count += r.unloaded
	}
	return l
}

func (l *List) describe() *diskv1.List {
	stored := &diskv1.List{Purpose: l.purpose, LastArrival: l.lastArrival}
	for _, r := range l.runs {
		if r == nil || !r.persistent || r.window+r.unloaded == 0 {
			continue
		}
		stored.Runs = append(stored.Runs, &diskv1.Run{Priority: uint32(r.priority), Count: uint64(r.window + r.unloaded), AfterArrival: r.after()})
	}
	return stored
}

func (l *List) run(priority uint8, persistent bool) *run {
	index := runIndex(priority, persistent)
	if l.runs[index] == nil {
		l.runs[index] = &run{list: l, priority: priority, persistent: persistent, known: map[uint64]*Entry{}}
	}
	return l.runs[index]
}

func (l *List) touch() {
	if !l.dirty {
		l.dirty = true
		l.spool.dirty = append(l.spool.dirty, l)
	}
}

func (l *List) settle(arrival uint64) {
	l.settled = arrival
	l.Changed.Notify()
}

// Purpose says what the list is for.
func (l *List) Purpose() *diskv1.Purpose { return l.purpose }

// ID is higher than that of any list that was there when this was made.
func (l *List) ID() uint64 { return l.id }

// Repurpose changes what the list is for, but not the kind of its purpose.
func (l *List) Repurpose(tx *store.Tx, purpose *diskv1.Purpose) {
	l.purpose = purpose
	l.touch()
	tx.Sync()
}

// Abandon takes its purpose from a list that cannot be dropped yet.
func (l *List) Abandon(*store.Tx) {
	l.purpose = &diskv1.Purpose{}
	l.touch()
	l.Changed.Notify()
}

// LenFrom is Len for the messages of at least the given priority.
func (l *List) LenFrom(priority uint8) (count int) {
	for _, r := range l.runs {
		if r != nil && r.priority >= priority {
			count += r.window + r.unloaded
		}
	}
	return count
}

// Len counts every message that has not been removed, taken ones too.
func (l *List) Len() int { return l.count }

// Depth is Len without the messages whose commit has not ended.
func (l *List) Depth() int { return l.count - int(l.lastArrival-l.settled) }

// Append adds a message, and keeps data, which the caller must not change.
func (l *List) Append(tx *store.Tx, priority uint8, persistent bool, data []byte) {
	l.lastArrival++
	l.count++
	l.touch()
	r := l.run(priority, persistent)
	tx.Set(r.key(l.lastArrival), data)
	if persistent {
		tx.Sync()
	}
	g := l.gistOf(data)
	r.index(tx, l.lastArrival, g.tags)
	r.append(l.lastArrival, data, g)
}

// Peek returns the first committed entry that has not been taken, or nil.
func (l *List) Peek() *Entry { return l.peek(l.settled) }

// PeekUncommitted also returns entries whose commit has not ended. The caller may
// take one, but must wait for the open transaction before it reads or removes it.
func (l *List) PeekUncommitted() *Entry { return l.peek(l.lastArrival) }

func (l *List) peek(upTo uint64) *Entry {
	for i := 0; i < len(l.runs); i += 2 {
		persistent, other := l.runs[i], l.runs[i+1]
		first, second := persistent.peek(), other.peek()
		// A message that cannot be loaded until its commit ends must not be overtaken.
		if first == nil && persistent.hasUnloaded() || second == nil && other.hasUnloaded() {
			upTo = l.settled
		}
		if first == nil || second != nil && second.arrival < first.arrival {
			first = second
		}
		if first != nil && first.arrival <= upTo {
			return first
		}
	}
	return nil
}

// Drop deletes the list with its messages. None may be taken.
func (l *List) Drop(tx *store.Tx) {
	if l.count > 0 {
		l.freed(minReclaimBytes) // Nobody knows how much it is.
		for _, space := range listSpaces {
			tx.DeletePrefix(listKey(space, l.id))
		}
	}
	for _, r := range l.runs {
		if r != nil {
			r.uncacheAll()
			l.spool.entries -= r.window
		}
	}
	tx.Delete(listKey(store.SpaceList, l.id))
	delete(l.spool.lists, l.id)
	clear(l.runs[:])
	l.count, l.dropped = 0, true
	l.Changed.Notify()
}

// LastArrival is the number of the newest message, as an entry's Ref gives it.
func (l *List) LastArrival() uint64 { return l.lastArrival }
