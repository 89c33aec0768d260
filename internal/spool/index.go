package spool

import (
	"encoding/binary"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/store"
)

// Index keys have no value:
//
//	space | list id (8) | 'c' or 'g' | id (24) | 9 - priority (1) | arrival (8)
//	space | Unix milliseconds of expiry (8) | list id (8) | priority (1) | arrival (8)
//
// Every message has a message id, and an index of those would slow every put, so a get by one searches.
const (
	byCorrelation = 'c'
	byGroup       = 'g'
	maxFloors     = 4096
)

// tags is what a message is indexed by.
type tags struct {
	correlation, group string
	expires            int64
}

// gist is what an entry knows of its message without its bytes.
type gist struct {
	put       int64
	bodyBytes int
	tags      *tags // Nil if it is in no index.
}

// gistOf indexes ids only on a local queue, since nothing else is searched.
func (l *List) gistOf(data []byte) gist {
	var s descriptor.Summary
	if l.purpose.GetOutbound() != nil || l.purpose.GetHeldFor() != nil {
		s = descriptor.Read(descriptor.Unwrap(data))
		s.Correlation, s.Group = nil, nil
	} else {
		s = descriptor.Read(data)
	}
	g := gist{put: s.Put, bodyBytes: s.BodyBytes}
	if len(s.Correlation) > 0 || len(s.Group) > 0 || s.Expires != 0 {
		g.tags = &tags{string(s.Correlation), string(s.Group), s.Expires}
	}
	return g
}

// indexPrefix is all of a key but its arrival, and is what the store's filters hold.
func (r *run) indexPrefix(kind byte, id string) []byte {
	var prefix [store.IndexPrefixBytes]byte
	at := copy(prefix[:], append(listKey(r.space(store.SpaceIndex, store.SpaceFleetingIndex), r.list.id), kind))
	copy(prefix[at:at+descriptor.IDBytes], id)
	prefix[at+descriptor.IDBytes] = MaxPriority - r.priority
	return prefix[:]
}

func withNumber(prefix []byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(prefix[:len(prefix):len(prefix)], number)
}

func (r *run) indexKeys(arrival uint64, t *tags, visit func(key []byte)) {
	if t == nil {
		return
	}
	if t.correlation != "" {
		visit(withNumber(r.indexPrefix(byCorrelation, t.correlation), arrival))
	}
	if t.group != "" {
		visit(withNumber(r.indexPrefix(byGroup, t.group), arrival))
	}
	if t.expires != 0 {
		key := withNumber(r.space(store.SpaceExpiry, store.SpaceFleetingExpiry).Key(), uint64(t.expires))
		visit(withNumber(append(withNumber(key, r.list.id), r.priority), arrival))
	}
}

func (r *run) index(tx *store.Tx, arrival uint64, t *tags) {
	r.indexKeys(arrival, t, func(key []byte) { tx.Set(key, nil) })
	if sp := r.list.spool; t != nil && t.expires != 0 {
		tx.After(func() { sp.expiryFloor = min(sp.expiryFloor, t.expires) })
	}
}

func (r *run) unindex(tx *store.Tx, arrival uint64, t *tags) { r.indexKeys(arrival, t, tx.Delete) }

// tagged returns the committed entry that an index names, or nil if it has been removed.
func (r *run) tagged(arrival uint64) *Entry {
	if e := r.known[arrival]; e != nil && !e.removed {
		return e
	} else if e != nil || arrival <= r.loadedTo {
		return nil
	}
	data := r.list.spool.store.Get(r.key(arrival))
	if data == nil {
		return nil
	}
	return r.detach(arrival, data)
}

// detach makes an entry beyond the window. The run knows of it only once it is taken.
func (r *run) detach(arrival uint64, data []byte) *Entry {
	return &Entry{run: r, arrival: arrival, size: len(data), data: data, gist: r.list.gistOf(data), detached: true}
}

// eachIndexed visits, in order, the committed entries with an id that arrived after the given one.
func (r *run) eachIndexed(kind byte, id []byte, after uint64, visit func(*Entry) bool) {
	sp, prefix := r.list.spool, r.indexPrefix(kind, string(id))
	floor := sp.indexFloors[string(prefix)]
	if max(after, floor) >= r.list.settled {
		return
	}
	first, atStart := r.list.settled+1, after <= floor
	sp.store.ScanIndex(withNumber(prefix, max(after, floor)+1), withNumber(prefix, r.list.settled+1), func(key, _ []byte) bool {
		e := r.tagged(arrivalOf(key))
		if e != nil {
			first = min(first, e.arrival)
		}
		return e == nil || visit(e)
	})
	if len(sp.indexFloors) >= maxFloors {
		clear(sp.indexFloors)
	}
	if atStart {
		sp.indexFloors[string(prefix)] = first - 1
	}
}
