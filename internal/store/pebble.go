package store

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

const (
	pebbleDir = "store"
	// Pinned, so that a newer Pebble does not upgrade folders by itself.
	pebbleFormat = pebble.FormatTableFormatV6
)

func (s *Store) pebbleOptions() *pebble.Options {
	tableBytes := s.tableSize()
	options := &pebble.Options{
		FS:                 strict{thrifty{s.options.FS, s}, s},
		Logger:             pebbleLog{s},
		Merger:             tallyMerger,
		Comparer:           keyOrder,
		ErrorIfNotExists:   s.options.Expect == Existing,
		FormatMajorVersion: pebbleFormat,
		// Memtables are charged to the cache. A message consumed while it is
		// still in one is never written to a table.
		CacheSize:                   cacheBytes,
		MemTableSize:                uint64(min(tableBytes, memTableBytes)),
		CompactionConcurrencyRange:  s.compactions,
		MemTableStopWritesThreshold: 4,
		L0CompactionThreshold:       8,
		L0StopWritesThreshold:       36,
		// Each compaction of an index from the first level writes all of it in the next again, so that one is small.
		LBaseMaxBytes: 32 << 20,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				cause := err.Error()
				if errors.Is(err, syscall.ENOSPC) {
					cause = syscall.ENOSPC.Error() // Pebble tries again at once, and each try names another file.
				}
				if s.background.Record(cause) {
					s.options.Log.Error("the store cannot finish its background work", "cause", cause)
				}
			},
			FlushEnd: func(info pebble.FlushInfo) {
				s.warmSoon(info.Output)
				s.flushed.Ring()
			},
			CompactionEnd: func(info pebble.CompactionInfo) { s.warmSoon(info.Output.Tables) },
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				s.Damaged(fmt.Errorf("%s: %w", info.Path, info.Details))
			},
		},
	}
	// A get by id reads one block of an index and one of messages. Small blocks make those cheap, and limit what a flipped bit costs.
	// The tables' own indexes outgrow the cache, so they are in pieces too. Filters spare it the other levels, which inherit all this.
	options.Levels[0].BlockSize = 4 << 10
	options.Levels[0].IndexBlockSize = 8 << 10
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	for level := range options.TargetFileSizes {
		options.TargetFileSizes[level] = tableBytes
	}
	options.Experimental.SpanPolicyFunc = endOfTable
	// Most flushes are of little but tombstones, and Pebble would follow each with compactions whose syncs hold up the log's.
	options.Experimental.TombstoneDenseCompactionThreshold = -1
	return options
}

type pebbleLog struct{ store *Store }

func (l pebbleLog) Infof(format string, args ...any) {
	l.store.options.Log.Debug(fmt.Sprintf(format, args...), "from", "pebble")
}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.store.options.Log.Error(fmt.Sprintf(format, args...), "from", "pebble")
}

// Fatalf must not return: Pebble would report the failed commit as a success.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.store.must("write", fmt.Errorf(format, args...))
}
