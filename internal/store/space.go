package store

import (
	"context"
	"math"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// maxReserveBytes is the free space below which puts are refused. On a small disk the reserve is a tenth of it.
	maxReserveBytes = 128 << 20
	// The reserve has room for this many tables: each memtable that waits needs one, and the next ones a log.
	tablesInReserve = 8
	minTableBytes   = 256 << 10
	// A byte is first in the log, and then in a table too.
	timesStored = 2
	// The disk is asked again after this many bytes have been committed, as well as every second.
	measureBytes = 256 << 10
	// With this many reserves free, the memtables have room whatever they hold.
	ampleReserves = 16
)

// space keeps writes from filling the disk, which would stop gets as well as puts.
type space struct {
	measuring sync.Mutex
	low       atomic.Bool
	// refused is true if something has found no room since Pressed last asked.
	refused atomic.Bool
	// spare is the free space above the reserve and the backlog, as last measured, less what compactions have taken since.
	spare atomic.Int64
	// backlog is in memtables and still needs room in tables, beyond what the reserve allows for that.
	backlog atomic.Int64
	// pending is in transactions that had not been committed at the last measurement, or is promised to units of work.
	pending atomic.Int64
	// unmeasured is the part of pending that has been committed.
	unmeasured atomic.Int64
	// compacting counts the calls of Compact.
	compacting atomic.Int32
}

// Room is the space of the store's disk, in bytes. Total is 0 if the file system cannot say.
type Room struct{ Free, Total uint64 }

// Reserve is the free space below which puts are refused.
func (r Room) Reserve() uint64 { return min(maxReserveBytes, r.Total/10) }

// Room asks the file system.
func (s *Store) Room() Room { return roomOf(s.options.FS, s.options.Dir) }

func roomOf(disk vfs.FS, dir string) Room {
	usage, err := disk.GetDiskUsage(dir)
	if err != nil {
		return Room{}
	}
	return Room{usage.AvailBytes, usage.TotalBytes}
}

// freeSpace finds plenty on a file system that cannot say.
func freeSpace(disk vfs.FS, dir string) (free, reserve int64) {
	room := roomOf(disk, dir)
	if room.Total == 0 {
		return math.MaxInt64, maxReserveBytes
	}
	return int64(room.Free), int64(room.Reserve())
}

// tableSize is the most that a table or a memtable should have, so that the reserve has room to write some.
func (s *Store) tableSize() int64 {
	_, reserve := freeSpace(s.options.FS, s.options.Dir)
	return max(reserve/tablesInReserve, minTableBytes)
}

// LowOnSpace reports whether free space is below the reserve kept for draining queues.
func (s *Store) LowOnSpace() bool { return s.space.low.Load() }

// HasRoomFor reports whether more bytes can be stored without going into that reserve.
func (s *Store) HasRoomFor(bytes int) bool {
	has := timesStored*(s.space.pending.Load()+int64(bytes)) <= s.space.spare.Load()
	if !has {
		s.space.refused.Store(true)
	}
	return has
}

// Pressed reports whether the disk is low, or has had no room for something since the last call.
func (s *Store) Pressed() bool { return s.space.refused.Swap(false) || s.LowOnSpace() }

// Compact gives back the space of what has been deleted between two keys, and reports whether it could.
func (s *Store) Compact(ctx context.Context, start, end []byte) bool {
	s.space.compacting.Add(1)
	defer s.space.compacting.Add(-1)
	err := s.db.Compact(ctx, start, end, false)
	if err != nil && ctx.Err() == nil && s.unreclaimed.Record("failing") {
		s.options.Log.Warn("disk space could not be reclaimed yet", "cause", err)
	} else if err == nil {
		s.unreclaimed.Clear()
	}
	return err == nil
}

// compactions lets Compact run beside one of Pebble's own, which goes first and may never find the room that it needs.
func (s *Store) compactions() (lower, upper int) {
	return 1, 1 + int(min(1, s.space.compacting.Load()))
}

// Promise takes or returns room on the disk for what is yet to be written.
func (s *Store) Promise(bytes int) { s.space.pending.Add(int64(bytes)) }

func (s *Store) committed(bytes int) {
	if s.space.unmeasured.Add(int64(bytes)) >= measureBytes {
		s.measureSpace()
	}
}

func (s *Store) measureSpace() {
	s.space.measuring.Lock()
	defer s.space.measuring.Unlock()
	written := s.space.unmeasured.Swap(0)
	free, reserve := freeSpace(s.options.FS, s.options.Dir)
	var backlog int64
	if free < ampleReserves*reserve {
		backlog = max(0, int64(s.db.Metrics().MemTable.Size)-reserve/4)
		free, _ = freeSpace(s.options.FS, s.options.Dir) // Again, or a flush that has just ended would be in neither figure.
	}
	s.space.backlog.Store(backlog)
	s.space.spare.Store(free - reserve - backlog)
	s.space.pending.Add(-written)
	low := free < reserve
	switch wasLow := s.space.low.Swap(low); {
	case low && !wasLow:
		s.options.Log.Error("the disk is nearly full: new messages are refused until space returns", "folder", s.options.Dir, "free_bytes", free)
	case wasLow && !low:
		s.options.Log.Info("the disk has room again", "folder", s.options.Dir)
	}
}
