package store

import "github.com/cockroachdb/pebble/v2/vfs"

const (
	// A log gets a runway after this many syncs in a row of less than smallSyncBytes each. For larger ones it would not repay its own writing.
	syncsBeforeRunway = 256
	smallSyncBytes    = 32 << 10
	runwayBytes       = 256 << 10
)

var zeros [smallSyncBytes]byte

// runway is a log that writes zeros ahead of itself. A sync that lengthens a file must also write
// its inode or a journal, and one within the file need not. Pebble reads zeros as the end of a log.
type runway struct {
	vfs.File
	length, written, synced int64
	smallSyncs              int
}

// withRunway takes a log that is new, or is being used again from its start.
func withRunway(log vfs.File) (vfs.File, error) {
	info, err := log.Stat()
	if err != nil {
		return nil, err
	}
	return &runway{File: log, length: info.Size()}, nil
}

func (r *runway) Write(data []byte) (int, error) {
	n, err := r.File.Write(data)
	r.written += int64(n)
	r.length = max(r.length, r.written)
	return n, err
}

func (r *runway) SyncData() error {
	if r.smallSyncs++; r.written-r.synced >= smallSyncBytes {
		r.smallSyncs = 0
	}
	if r.synced = r.written; r.smallSyncs >= syncsBeforeRunway && r.length == r.written {
		for r.length < r.written+runwayBytes {
			n, err := r.WriteAt(zeros[:], r.length)
			if r.length += int64(n); err != nil {
				return err
			}
		}
	}
	return r.File.SyncData()
}
