package store

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

const pebbleDir = "store"

func (s *Store) pebbleOptions() *pebble.Options {
	options := &pebble.Options{
		FS:               s.options.FS,
		Logger:           pebbleLog{s},
		ErrorIfNotExists: s.options.Expect == Existing,
		// Pinned, so that a newer Pebble does not upgrade folders by itself.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		// Memtables are charged to the cache. A message consumed while it is
		// still in one is never written to a table.
		CacheSize:                   80 << 20,
		MemTableSize:                16 << 20,
		MemTableStopWritesThreshold: 4,
		LBaseMaxBytes:               256 << 20,
		L0CompactionThreshold:       8,
		L0StopWritesThreshold:       36,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { s.options.Log.Error("the store cannot finish its background work", "error", err) },
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				s.Damaged(fmt.Errorf("%s: %w", info.Path, info.Details))
			},
		},
	}
	// Queues are read in order, which larger blocks make cheaper. Lower levels inherit the size.
	options.Levels[0].BlockSize = 16 << 10
	options.Levels[0].IndexBlockSize = 16 << 10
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
