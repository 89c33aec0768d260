// Package store is a queue manager's one commit path, on Pebble.
//
// All writers add to one open transaction under one lock, which also guards the
// in-memory state that mirrors the disk. A single goroutine seals that transaction,
// writes it as one atomic batch and syncs it, while the next one fills.
package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
)

// ErrDamaged marks a store that has lost something it once synced.
var ErrDamaged = errors.New("the store is damaged")

// ErrNotEmpty marks a store that holds data although it was expected to be Empty.
var ErrNotEmpty = errors.New("the store is not empty")

// Expectation is what the caller knows of the store before it is opened.
type Expectation int

// An Existing store is never created anew; an Empty one may be left from a failed first start.
const (
	Anything Expectation = iota
	Existing
	Empty
)

// Options configures a store.
type Options struct {
	FS     vfs.FS
	Dir    string
	Expect Expectation
	Log    *slog.Logger
	// Fatal is told of a failed write or sync, and must stop the process:
	// the commit that failed never returns.
	Fatal func(error)
}

// Store is safe for concurrent use.
type Store struct {
	options Options
	db      *pebble.DB

	mu      sync.Mutex
	hasRoom sync.Cond // Signalled when the open transaction is replaced.
	open    *Tx
	sealers []func(*Tx)
	closing bool
	// lingering is true while a timer is set for endLinger.
	lingering bool

	written     uint64        // The number of the last commit that had anything to write.
	synced      atomic.Uint64 // The number of the last synced commit.
	space       space
	onSync      atomic.Pointer[func(time.Duration)]
	background  trouble.Note
	unreclaimed trouble.Note

	unwarmed chan []byte // The first keys of new tables.
	flushed  wake.Bell

	work    wake.Bell
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open opens or creates the store in options.Dir, and refuses one that is damaged.
func Open(options Options) (*Store, error) {
	s := &Store{options: options, work: wake.NewBell(), flushed: wake.NewBell(), unwarmed: make(chan []byte, maxUnwarmed)}
	s.hasRoom.L = &s.mu
	if err := s.inspect(); err != nil {
		return nil, err
	}
	db, err := s.openPebble()
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", options.Dir, err)
	}
	s.db = db
	last, err := lastCommit(db)
	if last > 0 && options.Expect == Empty {
		err = ErrNotEmpty
	}
	if err == nil {
		err = s.writeMark(last) // Pebble has synced all that it replayed.
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	s.written = last
	s.synced.Store(last)
	s.open = s.newTx(last + 1)
	s.measureSpace()

	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(s.commitLoop)
	s.workers.Go(func() { s.warmLoop(ctx) })
	s.workers.Go(func() { s.tidyLoop(ctx) })
	s.workers.Go(func() { s.watch(ctx, last) })
	return s, nil
}

// Close commits what is pending. Every user of the store must have stopped.
func (s *Store) Close() error {
	s.Update(func(tx *Tx) { tx.sync = tx.sync || tx.number > 1 }).Wait() // An unused store stays Empty.
	s.View(func() { s.closing = true })
	s.work.Ring()
	s.stop()
	s.workers.Wait()
	return errors.Join(s.db.Close(), s.writeMark(s.synced.Load()))
}

// Get returns a copy of the value at key, or nil. It may show a commit whose sync
// has not ended, so callers must know by other means that the key is settled.
func (s *Store) Get(key []byte) (found []byte) {
	// Pebble's own Get would load the table's filter, which says nothing new of a key that is there.
	s.Scan(key, append(key[:len(key):len(key)], 0), func(_, value []byte) bool {
		found = append([]byte{}, value...)
		return false
	})
	return found
}

// Scan visits the keys from start up to end, in order, until visit returns false.
// The slices are valid only during the visit. Get's caution applies.
func (s *Store) Scan(start, end []byte, visit func(key, value []byte) bool) {
	s.scan(start, end, (*pebble.Iterator).First, visit)
}

// ScanIndex is Scan between two index keys that share their first IndexPrefixBytes. It reads only the tables that may have those.
func (s *Store) ScanIndex(start, end []byte, visit func(key, value []byte) bool) {
	s.scan(start, end, func(iter *pebble.Iterator) bool { return iter.SeekPrefixGE(start) }, visit)
}

func (s *Store) scan(start, end []byte, first func(*pebble.Iterator) bool, visit func(key, value []byte) bool) {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end, UseL6Filters: true})
	s.must("read", err)
	for valid := first(iter); valid; valid = iter.Next() {
		value, err := iter.ValueAndErr()
		s.must("read", err)
		if !visit(iter.Key(), value) {
			break
		}
	}
	s.must("read", iter.Close())
}

// Each visits every key that starts with prefix, and stops at the first error.
func (s *Store) Each(prefix []byte, visit func(key, value []byte) error) (err error) {
	s.Scan(prefix, prefixEnd(prefix), func(key, value []byte) bool {
		if err = visit(key, value); err != nil {
			err = s.damaged(fmt.Errorf("key %q: %w", key, err))
		}
		return err == nil
	})
	return err
}

// Damaged stops the process over stored data that is missing or cannot be decoded.
func (s *Store) Damaged(cause error) {
	s.must("read", s.damaged(cause))
}

// must never returns if err is set: going on would confirm or skip what the disk lacks.
func (s *Store) must(action string, err error) {
	if err != nil {
		s.options.Fatal(fmt.Errorf("cannot %s the store in %s: %w", action, s.options.Dir, err))
		select {}
	}
}

func (s *Store) path(name string) string { return s.options.FS.PathJoin(s.options.Dir, name) }

// prefixEnd is the first key after all that start with prefix. A Space is never 0xff.
func prefixEnd(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}
