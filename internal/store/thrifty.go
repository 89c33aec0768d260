package store

import (
	"io/fs"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A compaction asks for room in pieces of this size.
const loanBytes = 256 << 10

// lendToCompaction refuses the last half of the reserve, and the room that accepted messages have yet to use.
func (s *Store) lendToCompaction(bytes int) bool {
	s.space.measuring.Lock()
	defer s.space.measuring.Unlock()
	free, reserve := freeSpace(s.options.FS, s.options.Dir)
	if free-int64(bytes) < reserve/2+s.space.backlog.Load()+timesStored*s.space.pending.Load() {
		return false
	}
	s.space.spare.Add(-int64(bytes))
	return true
}

// thrifty fails a compaction that would take room that the log and the memtables need. Pebble tries it again later.
type thrifty struct {
	vfs.FS
	store *Store
}

func (t thrifty) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := t.FS.Create(path, category)
	if err != nil || category != "pebble-compaction" {
		return file, err
	}
	return &compactionFile{File: file, store: t.store, path: path}, nil
}

func (t thrifty) Unwrap() vfs.FS { return t.FS }

type compactionFile struct {
	vfs.File
	store  *Store
	path   string
	credit int
}

func (f *compactionFile) Write(data []byte) (int, error) {
	if f.credit < len(data) {
		loan := max(len(data), loanBytes)
		if !f.store.lendToCompaction(loan) {
			time.Sleep(time.Second) // Or it would try again at once.
			return 0, &fs.PathError{Op: "compact into", Path: f.path, Err: syscall.ENOSPC}
		}
		f.credit += loan
	}
	f.credit -= len(data)
	return f.File.Write(data)
}
