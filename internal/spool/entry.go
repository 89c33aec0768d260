package spool

import (
	"fmt"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// Entry is one message's place in a list. Taking it hides it from others until
// its taker removes or releases it; a restart releases it.
type Entry struct {
	run            *run
	previous, next *Entry
	arrival        uint64
	size           int
	data           []byte // A cache: nil if only the store has it.
	gist
	taken    bool
	detached bool // It is beyond the window. Its run knows of it only while it is taken.
	removed  bool
}

// List returns the list that e is in.
func (e *Entry) List() *List { return e.run.list }

// Priority is the one that e was appended with.
func (e *Entry) Priority() uint8 { return e.run.priority }

// Size is the length of the stored bytes.
func (e *Entry) Size() int { return e.size }

// BodyBytes is the length of the message's body.
func (e *Entry) BodyBytes() int { return e.bodyBytes }

// PutTime is when the message was put, in Unix nanoseconds.
func (e *Entry) PutTime() int64 { return e.put }

// Ref names e for Spool.Claim.
func (e *Entry) Ref() *diskv1.EntryRef {
	r := e.run
	return &diskv1.EntryRef{List: r.list.id, Priority: uint32(r.priority), Persistent: r.persistent, Arrival: e.arrival}
}

// Take hides e from Peek.
func (e *Entry) Take() {
	if e.taken = true; e.detached {
		e.run.known[e.arrival] = e
		return
	}
	e.run.taken++
	e.run.countCached(-len(e.data))
}

// Read returns the stored bytes, which must not be changed. Only the taker may
// call it, and needs no lock.
func (e *Entry) Read() []byte {
	data := e.bytes()
	e.data = nil
	return data
}

func (e *Entry) bytes() []byte {
	if e.data != nil {
		return e.data
	}
	l := e.run.list
	data := l.spool.store.Get(e.run.key(e.arrival))
	if data == nil {
		l.spool.store.Damaged(fmt.Errorf("message %d for %v is missing", e.arrival, l.purpose))
	}
	return data
}

// Release puts a taken entry back in its place.
func (e *Entry) Release() {
	r := e.run
	e.taken, e.data = false, nil
	r.list.releases++
	r.list.Changed.Notify()
	if e.detached {
		delete(r.known, e.arrival)
		return
	}
	r.taken--
	if r.untaken == nil || e.arrival < r.untaken.arrival {
		r.untaken = e
	}
}

// Rewrite changes the bytes of a taken entry, but not its ids or times. It must stay taken until the commit has ended.
func (e *Entry) Rewrite(tx *store.Tx, data []byte) {
	tx.Set(e.run.key(e.arrival), data)
	e.size, e.data = len(data), nil
}

// Remove deletes a taken entry. If a crash must not bring it back, the caller syncs.
func (e *Entry) Remove(tx *store.Tx) {
	r := e.run
	tx.Delete(r.key(e.arrival))
	r.unindex(tx, e.arrival, e.tags)
	if e.removed = true; e.detached {
		r.unloaded--
		tx.After(func() { delete(r.known, e.arrival) })
	} else {
		r.taken--
		r.unlink(e)
	}
	r.list.count--
	r.list.freed(e.size)
	r.list.touch()
}

// Persistent reports whether the message survives a restart.
func (e *Entry) Persistent() bool { return e.run.persistent }
