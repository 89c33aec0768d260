package store

import (
	"errors"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// strict stops the process at a failed write or sync, before Pebble sees it. Pebble would try a table
// again for ever, and between two logs it panics without saying why. Only a table may wait for space.
type strict struct {
	vfs.FS
	store *Store
}

func (d strict) Unwrap() vfs.FS { return d.FS }

func (d strict) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(path, category)
	return d.watch(path, file, err)
}

func (d strict) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, path, category)
	return d.watch(path, file, err)
}

func (d strict) OpenDir(path string) (vfs.File, error) {
	dir, err := d.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return strictFile{dir, d.store, false}, nil
}

func (d strict) watch(path string, file vfs.File, err error) (vfs.File, error) {
	if strings.HasSuffix(path, ".log") {
		if err == nil {
			file, err = withRunway(file)
		}
		d.store.must("write", err)
	}
	if err != nil {
		return nil, err
	}
	return strictFile{file, d.store, strings.HasSuffix(path, ".sst")}, nil
}

type strictFile struct {
	vfs.File
	store   *Store
	isTable bool
}

func (f strictFile) check(err error) error {
	if !f.isTable || !errors.Is(err, syscall.ENOSPC) {
		f.store.must("write", err)
	}
	return err
}

func (f strictFile) Write(data []byte) (int, error) {
	n, err := f.File.Write(data)
	return n, f.check(err)
}

func (f strictFile) Sync() error     { return f.check(f.File.Sync()) }
func (f strictFile) SyncData() error { return f.check(f.File.SyncData()) }
func (f strictFile) Close() error    { return f.check(f.File.Close()) }

func (f strictFile) SyncTo(length int64) (bool, error) {
	whole, err := f.File.SyncTo(length)
	return whole, f.check(err)
}
