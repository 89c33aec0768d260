package store

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/clusq/clusq/internal/wake"
)

// Pebble compacts the tables of its first level as they come to overlap. Messages that come and go leave small ones that
// hardly do, each with a descriptor, and it lets 500 pile up. A lower limit of its own would slow the gets from a deep queue.
const (
	maxSmallTables = 8
	// Pebble counts a new table's deletions in the background.
	tidyDelay = time.Second
)

func (s *Store) tidyLoop(ctx context.Context) {
	tableBytes := uint64(s.tableSize())
	for wake.Sleep(ctx, tidyDelay) {
		levels, err := s.db.SSTables()
		s.must("read", err)
		for _, span := range clutter(levels, tableBytes) {
			if s.LowOnSpace() || !s.Compact(ctx, span.Start, span.End) {
				break
			}
		}
		select {
		case <-s.flushed:
		case <-ctx.Done():
		}
	}
}

// clutter returns spans with the first level's small tables of deletions, if there are too many. None touches more than
// tableBytes in all the levels. A queue that only fills is left alone: it needs all the compaction there is for its index.
func clutter(levels [][]pebble.SSTableInfo, tableBytes uint64) (spans []pebble.KeyRange) {
	all := slices.Concat(levels...)
	isCheap := func(span pebble.KeyRange) bool {
		var touched uint64
		for _, t := range all {
			if bytes.Compare(t.Smallest.UserKey, span.End) <= 0 && bytes.Compare(span.Start, t.Largest.UserKey) <= 0 {
				touched += t.Size
			}
		}
		return touched <= tableBytes
	}
	// A large index is flushed in narrow pieces, which look cheap one by one. They overlap, so Pebble sees to them.
	tidied := slices.DeleteFunc(slices.Clone(apart), func(space Space) bool {
		return (space == SpaceIndex || space == SpaceFleetingIndex) && !isCheap(pebble.KeyRange{Start: space.Key(), End: (space + 1).Key()})
	})
	small := slices.DeleteFunc(slices.Clone(levels[0]), func(t pebble.SSTableInfo) bool {
		return t.Size > tableBytes/4 || t.TableStats.NumDeletions == 0 || !slices.Contains(tidied, Space(t.Smallest.UserKey[0]))
	})
	if len(small) <= maxSmallTables {
		return nil
	}
	slices.SortFunc(small, func(a, b pebble.SSTableInfo) int { return bytes.Compare(a.Largest.UserKey, b.Largest.UserKey) })
	for _, t := range small {
		own := pebble.KeyRange{Start: t.Smallest.UserKey, End: slices.Concat(t.Largest.UserKey, []byte{0})}
		if last := len(spans) - 1; last >= 0 && isCheap(pebble.KeyRange{Start: spans[last].Start, End: own.End}) {
			spans[last].End = own.End
		} else if isCheap(own) {
			spans = append(spans, own)
		}
	}
	return spans
}
