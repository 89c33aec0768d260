//go:build linux

package disk

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	pageBytes = 4096
	// syncTime gives a cut a fair chance of falling between a write and the end of its sync.
	syncTime = time.Millisecond
)

// file is written from its start, in order. The disk's lock guards it.
type file struct {
	vfs.File
	disk *Disk
	path string
	// The bytes from synced up to written may yet be lost. Those that were there before them are in covered.
	synced, written int64
	size            int64 // When it was opened.
	covered         []byte
	// own outlives File for as long as there is something to undo.
	own *os.File
}

// ReuseForWrite implements vfs.FS. The old bytes stay, so a torn write leaves them after it.
func (d *Disk) ReuseForWrite(from, to string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	if err := d.Rename(from, to); err != nil {
		return nil, err
	}
	return d.openForWriting(to)
}

func (d *Disk) openForWriting(path string) (vfs.File, error) {
	opened, err := d.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	f := &file{File: opened, disk: d, path: path}
	if f.own, err = os.OpenFile(path, os.O_RDWR, 0); err == nil {
		f.size, err = f.own.Seek(0, io.SeekEnd)
	}
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	return f, nil
}

func (f *file) Write(data []byte) (n int, err error) {
	d := f.disk
	defer d.step(f.path)()
	failure := d.failure(FailsWrites, f.path)
	if failure != nil {
		data = data[:len(data)/2]
	}
	old := make([]byte, max(0, min(int64(len(data)), f.size-f.written)))
	if _, err := f.own.ReadAt(old, f.written); err != nil {
		return 0, err
	}
	n, err = f.own.WriteAt(data, f.written)
	f.covered, f.written, d.dirty[f] = append(f.covered, old...), f.written+int64(n), struct{}{}
	return n, errors.Join(err, failure)
}

func (f *file) Sync() error {
	time.Sleep(syncTime)
	d := f.disk
	defer d.step(f.path)()
	if err := d.failure(FailsSyncs, f.path); err != nil {
		return err
	}
	f.synced, f.covered = f.written, f.covered[:0]
	delete(d.dirty, f)
	return nil
}

func (f *file) SyncData() error { return f.Sync() }

// SyncTo promises nothing, as its contract allows.
func (f *file) SyncTo(int64) (bool, error) { return false, nil }

func (f *file) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	if f.synced != f.written {
		return f.File.Close()
	}
	delete(f.disk.dirty, f)
	return errors.Join(f.File.Close(), f.own.Close())
}

// tear keeps none of what is not synced, or all up to some byte, or that without one of its pages.
func (f *file) tear(random *rand.Rand) (dropped int, err error) {
	end := f.synced
	if kind := random.IntN(3); kind > 0 {
		end += random.Int64N(f.written - f.synced + 1)
		if hole := (f.synced + random.Int64N(end-f.synced+1)) / pageBytes * pageBytes; kind == 2 {
			err = f.restore(max(hole, f.synced), min(hole+pageBytes, end))
		}
	}
	return int(f.written - end), errors.Join(err, f.restore(end, f.written), f.own.Truncate(max(end, f.size)))
}

// restore puts back what was there before, or zeros.
func (f *file) restore(start, end int64) error {
	old := make([]byte, end-start)
	copy(old, f.covered[min(start-f.synced, int64(len(f.covered))):])
	_, err := f.own.WriteAt(old, start)
	return err
}
