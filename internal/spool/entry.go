package spool

import (
	"fmt"

	"github.com/clusq/clusq/internal/store"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
)

// Entry is one message's place in a list. Taking it hides it from others until
// its taker removes or releases it; a restart releases it.
type Entry struct {
	run            *run
	previous, next *Entry
	arrival        uint64
	size           int
	data           []byte // A cache: nil if only the store has it.
	taken          bool
}

// List returns the list that e is in.
func (e *Entry) List() *List { return e.run.list }

// Size is the length of the stored bytes.
func (e *Entry) Size() int { return e.size }

// Ref names e for Spool.Claim.
func (e *Entry) Ref() *diskv1.EntryRef {
	r := e.run
	return &diskv1.EntryRef{List: r.list.id, Priority: uint32(r.priority), Persistent: r.persistent, Arrival: e.arrival}
}

// Take hides e from Peek.
func (e *Entry) Take() {
	e.taken = true
	e.run.taken++
	e.run.list.spool.cachedBytes -= len(e.data)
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
	r.taken--
	if r.untaken == nil || e.arrival < r.untaken.arrival {
		r.untaken = e
	}
	r.list.Changed.Notify()
}

// Remove deletes a taken entry. If a crash must not bring it back, the caller syncs.
func (e *Entry) Remove(tx *store.Tx) {
	r := e.run
	tx.Delete(r.key(e.arrival))
	r.taken--
	r.unlink(e)
	r.list.count--
	r.list.touch()
}

// Persistent reports whether the message survives a restart.
func (e *Entry) Persistent() bool { return e.run.persistent }
