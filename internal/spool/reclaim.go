package spool

import (
	"maps"
	"slices"

	"github.com/clusq/clusq/internal/store"
)

// minReclaimBytes is how much a list must have given up before its space is worth asking for.
const minReclaimBytes = 32 << 20

// Span is the keys from Start up to End.
type Span struct{ Start, End []byte }

var listSpaces = []store.Space{store.SpacePersistent, store.SpaceNonPersistent, store.SpaceIndex, store.SpaceFleetingIndex}

// Reclaimable returns spans that hold only removed messages, of the lists from which nothing has
// been removed since the last call. Pebble compacts as it is written to, and so never gets to those.
func (sp *Spool) Reclaimable() (spans []Span) {
	for l := range sp.freeing {
		if l.freedBytes > l.freedSeen {
			l.freedSeen = l.freedBytes
			continue
		}
		spans = append(spans, l.consumed()...)
		l.freedBytes, l.freedSeen = 0, 0
		delete(sp.freeing, l)
	}
	return spans
}

// Removals rises with each message that is removed.
func (sp *Spool) Removals() uint64 { return sp.removals }

// Vacant returns every span that lies between the messages that are left, however little has been
// removed from it, or however long ago. It is for a disk that is short of space.
func (sp *Spool) Vacant() (spans []Span) {
	ids := slices.Sorted(maps.Keys(sp.lists))
	for _, space := range listSpaces {
		start := space.Key()
		for _, id := range ids {
			for _, used := range sp.lists[id].occupied(space) {
				spans, start = append(spans, Span{start, used.Start}), used.End
			}
		}
		spans = append(spans, Span{start, (space + 1).Key()})
	}
	return spans
}

// occupied returns, in order, the spans that have the list's keys in one space. None ends where another starts.
func (l *List) occupied(space store.Space) (spans []Span) {
	for _, r := range l.runs {
		switch {
		case r == nil || r.window+r.unloaded == 0:
		case space == r.space(store.SpacePersistent, store.SpaceNonPersistent):
			spans = append(spans, Span{r.key(r.after() + 1), r.key(l.lastArrival + 1)})
		case space == r.space(store.SpaceIndex, store.SpaceFleetingIndex):
			return []Span{{append(listKey(space, l.id), byCorrelation), append(listKey(space, l.id), byGroup+1)}}
		}
	}
	return spans
}

func (l *List) freed(bytes int) {
	l.spool.removals++
	if l.freedBytes += bytes; l.freedBytes >= minReclaimBytes {
		l.spool.freeing[l] = struct{}{}
	}
}

func (l *List) consumed() (spans []Span) {
	if l.count == 0 {
		for _, space := range listSpaces {
			spans = append(spans, Span{listKey(space, l.id), listKey(space, l.id+1)})
		}
		return spans
	}
	for _, r := range l.runs {
		if r != nil {
			spans = append(spans, Span{r.key(0), r.key(r.after() + 1)})
		}
	}
	return spans
}

// after is an arrival that every message of the run came after.
func (r *run) after() uint64 {
	if r.first != nil {
		return r.first.arrival - 1
	}
	return r.loadedTo
}
