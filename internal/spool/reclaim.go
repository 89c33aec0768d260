package spool

import "github.com/clusq/clusq/internal/store"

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

func (l *List) freed(bytes int) {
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
