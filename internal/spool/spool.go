// Package spool keeps ordered lists of messages in the store: the stuff of local
// queues and transmission queues alike.
//
// Only a window at the front of each list is in memory, so memory and start-up
// time do not grow with depth. Unless a method says otherwise, the caller holds
// the store's lock.
package spool

import (
	"encoding/binary"
	"iter"
	"maps"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// The bounds on memory. Past them, messages are read back from the store when needed.
const (
	maxCachedBytes    = 32 << 20  // Message bytes in all windows,
	maxRunCachedBytes = 24 << 20  // and in one.
	maxWindow         = 8192      // Entries in one run's window,
	minWindow         = 16        // which shrinks to this
	maxTotalEntries   = 256 << 10 // once all windows together hold this many.
	loadEntries       = 512       // One read from the store ends at this many entries
	loadBytes         = 1 << 20   // or this many bytes.
)

// Spool is all the lists of one store.
type Spool struct {
	store  *store.Store
	lists  map[uint64]*List
	lastID uint64
	dirty  []*List // Changed in the open transaction.

	entries     int
	cachedBytes int
	caching     map[*run]struct{} // Runs that may have cached bytes.

	freeing  map[*List]struct{} // Those that have given up enough to reclaim.
	removals uint64

	// These spare scans the tombstones of what has been removed.
	indexFloors map[string]uint64 // By index prefix: nothing up to this arrival is left.
	expiryFloor int64             // Nothing that expires before this is left.
}

// Open loads the lists, and drops the non-persistent messages. It takes the lock itself.
func Open(s *store.Store) (*Spool, error) {
	sp := &Spool{store: s, lists: map[uint64]*List{}, caching: map[*run]struct{}{}, indexFloors: map[string]uint64{}, freeing: map[*List]struct{}{}}
	err := s.Each(store.SpaceList.Key(), func(key, value []byte) error {
		var stored diskv1.List
		if err := proto.Unmarshal(value, &stored); err != nil {
			return err
		}
		sp.lastID = binary.BigEndian.Uint64(key[1:])
		sp.lists[sp.lastID] = restoreList(sp, sp.lastID, &stored)
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.DropFleeting()
	s.OnSeal(sp.seal)
	return sp, nil
}

// Lists returns every list, in no order.
func (sp *Spool) Lists() iter.Seq[*List] { return maps.Values(sp.lists) }

// Create makes an empty list in the open transaction.
func (sp *Spool) Create(_ *store.Tx, purpose *diskv1.Purpose) *List {
	sp.lastID++
	l := &List{spool: sp, id: sp.lastID, purpose: purpose}
	sp.lists[l.id] = l
	l.touch()
	return l
}

// Claim takes again, after a restart, an entry that was taken before it.
// It returns nil if there is no such entry.
func (sp *Spool) Claim(ref *diskv1.EntryRef) *Entry {
	l := sp.lists[ref.GetList()]
	if l == nil || ref.GetPriority() > MaxPriority {
		return nil
	}
	r := l.runs[runIndex(uint8(ref.GetPriority()), ref.GetPersistent())]
	if r == nil {
		return nil
	}
	return r.claim(ref.GetArrival())
}

// seal writes the counts of each changed list once for the whole transaction.
func (sp *Spool) seal(tx *store.Tx) {
	for _, l := range sp.dirty {
		l.dirty = false
		if l.dropped {
			continue
		}
		tx.SetMessage(listKey(store.SpaceList, l.id), l.describe())
		if last := l.lastArrival; last > l.settled {
			tx.After(func() { l.settle(last) })
		}
	}
	clear(sp.dirty)
	sp.dirty = sp.dirty[:0]
}

// cache keeps data on e, making room at the cost of whichever other runs come first. Its own run's older messages are wanted sooner.
func (sp *Spool) cache(e *Entry, data []byte) {
	own := e.run
	if own.cachedBytes+len(data) > maxRunCachedBytes {
		return
	}
	if sp.cachedBytes+len(data) > maxCachedBytes {
		if len(data) > maxCachedBytes/4 {
			return
		}
		for r := range sp.caching {
			if r != own {
				r.uncacheAll()
			}
			if sp.cachedBytes <= maxCachedBytes/2 {
				break
			}
		}
	}
	e.data = data
	own.countCached(len(data))
	sp.caching[own] = struct{}{}
}

// Keys sort by list, priority and arrival:
//
//	space (1 byte) | list id (8) | 9 - priority (1) | arrival (8)
func listKey(space store.Space, id uint64) []byte {
	key := make([]byte, 1, 18)
	key[0] = byte(space)
	return binary.BigEndian.AppendUint64(key, id)
}

func (r *run) key(arrival uint64) []byte {
	space := r.space(store.SpacePersistent, store.SpaceNonPersistent)
	return binary.BigEndian.AppendUint64(append(listKey(space, r.list.id), MaxPriority-r.priority), arrival)
}

func (r *run) space(persistent, fleeting store.Space) store.Space {
	if r.persistent {
		return persistent
	}
	return fleeting
}

func arrivalOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }
