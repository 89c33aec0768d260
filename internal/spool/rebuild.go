package spool

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// Rebuilder fills a new store with lists from the keys of a damaged one, which come in their order.
// It believes the messages, and makes their counts and indexes anew. Its methods need the store's lock.
type Rebuilder struct {
	fits     func(*diskv1.Purpose, []byte) bool
	spool    Spool
	recorded map[uint64]*diskv1.List
	byQueue  map[string]*List
}

// NewRebuilder takes a function that reports whether stored bytes are of the kind that a list holds.
func NewRebuilder(fits func(purpose *diskv1.Purpose, data []byte) bool) *Rebuilder {
	return &Rebuilder{fits: fits, spool: Spool{lists: map[uint64]*List{}}, recorded: map[uint64]*diskv1.List{}, byQueue: map[string]*List{}}
}

// Rebuilt is one list, with the count that was last recorded for it.
type Rebuilt struct {
	Purpose         *diskv1.Purpose
	Found, Recorded int
	// Stray is true of one that Shelter has made.
	Stray bool
}

// Describe takes a key of SpaceList.
func (b *Rebuilder) Describe(key, value []byte) error {
	id, stored := binary.BigEndian.Uint64(key[1:]), &diskv1.List{}
	err := proto.Unmarshal(value, stored)
	l := &List{spool: &b.spool, id: id, purpose: stored.GetPurpose(), lastArrival: stored.GetLastArrival()}
	b.recorded[id], b.spool.lists[id], b.spool.lastID = stored, l, id
	if queue := l.purpose.GetQueue(); queue != "" {
		if older := b.byQueue[queue]; older != nil {
			older.purpose = &diskv1.Purpose{} // The queue has been cleared or made anew since.
		}
		b.byQueue[queue] = l
	}
	return err
}

// Add takes a key of SpacePersistent. If no list will have the message, it returns the id that its list had.
func (b *Rebuilder) Add(tx *store.Tx, key, data []byte) (stray bool, list uint64) {
	id, priority, arrival := binary.BigEndian.Uint64(key[1:]), MaxPriority-key[9], arrivalOf(key)
	l := b.spool.lists[id]
	switch {
	case l == nil || l.purpose.GetKind() != nil && !b.fits(l.purpose, data):
		return true, id
	case l.purpose.GetKind() == nil:
		return false, id // Its queue has been deleted.
	}
	l.keep(tx, priority, arrival, data)
	return false, id
}

// Shelter puts a message that Add has called stray on a local queue.
func (b *Rebuilder) Shelter(tx *store.Tx, key, data []byte, queue string) {
	l := b.byQueue[queue]
	if l == nil {
		const aboveAll = 1 << 48 // No id that Create gives comes near.
		b.spool.lastID = max(aboveAll, b.spool.lastID) + 1
		l = &List{spool: &b.spool, id: b.spool.lastID, purpose: &diskv1.Purpose{Kind: &diskv1.Purpose_Queue{Queue: queue}}}
		b.byQueue[queue], b.spool.lists[l.id] = l, l
	}
	l.keep(tx, MaxPriority-key[9], l.lastArrival+1, data)
}

// keep takes the messages of a priority in their order.
func (l *List) keep(tx *store.Tx, priority uint8, arrival uint64, data []byte) {
	r := l.run(priority, true)
	if r.unloaded++; r.unloaded == 1 {
		r.loadedTo = arrival - 1
	}
	l.count, l.lastArrival = l.count+1, max(l.lastArrival, arrival)
	tx.Set(r.key(arrival), data)
	r.indexKeys(arrival, l.gistOf(data).tags, func(key []byte) { tx.Set(key, nil) })
}

// Finish writes the lists.
func (b *Rebuilder) Finish(tx *store.Tx) (all []Rebuilt) {
	for _, l := range slices.SortedFunc(maps.Values(b.spool.lists), func(x, y *List) int { return cmp.Compare(x.id, y.id) }) {
		if l.purpose.GetKind() == nil {
			continue
		}
		rebuilt := Rebuilt{Purpose: l.purpose, Found: l.count, Stray: b.recorded[l.id] == nil}
		for _, r := range b.recorded[l.id].GetRuns() {
			rebuilt.Recorded += int(r.GetCount())
		}
		tx.SetMessage(listKey(store.SpaceList, l.id), l.describe())
		all = append(all, rebuilt)
	}
	return all
}

// IsOutbound reports whether a reference is to a persistent message that has been added to a transmission queue, and committed.
func (b *Rebuilder) IsOutbound(s *store.Store, ref *diskv1.EntryRef) bool {
	l := b.spool.lists[ref.GetList()]
	return l != nil && l.purpose.GetOutbound() != nil && ref.GetPersistent() && s.Get(l.run(uint8(ref.GetPriority()), true).key(ref.GetArrival())) != nil
}
