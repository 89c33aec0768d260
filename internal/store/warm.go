package store

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/clusq/clusq/internal/wake"
)

// The first read of a table opens it, and reads its footer, the top of its index and its filter, one after the other.
// A get by id from a deep queue is mostly such a first read, so those parts are loaded while the system
// still has them in memory. Nothing depends on it but speed.
const (
	// maxUnwarmed tables wait for that, and any more go without. It is also how many Pebble keeps open.
	maxUnwarmed = 1000
	// A smaller table is soon compacted away.
	minWarmBytes = 1 << 20
	// Pebble tells of a table just before it shows it to readers.
	warmDelay = 10 * time.Millisecond
)

// warmSoon does not block.
func (s *Store) warmSoon(tables []pebble.TableInfo) {
	for _, table := range tables {
		if table.Size >= minWarmBytes {
			select {
			case s.unwarmed <- bytes.Clone(table.Smallest.UserKey):
			default:
			}
		}
	}
}

func (s *Store) warmLoop(ctx context.Context) {
	for {
		select {
		case first := <-s.unwarmed:
			waiting := len(s.unwarmed)
			wake.Sleep(ctx, warmDelay)
			for s.warm(first); waiting > 0 && ctx.Err() == nil; waiting-- {
				s.warm(<-s.unwarmed)
			}
		case <-ctx.Done():
			return
		}
	}
}

// warm reads no block of keys, which would only crowd the cache. Damage that it meets stops the process, as in any read.
func (s *Store) warm(first []byte) {
	_, _ = s.db.EstimateDiskUsage(first, first)
	if isIndexKey(first) {
		absent := slices.Concat(first[:IndexPrefixBytes-1], []byte{0xff, 0}) // No priority is that.
		s.ScanIndex(absent, prefixEnd(absent), func(_, _ []byte) bool { return false })
	}
}
