//go:build linux

package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// folder is one whose entries have changed since its last sync. Its handle finds it wherever it has moved.
type folder struct {
	handle  *os.File
	changes []change // Oldest first.
}

// change is atomic, and names entries of one folder. A creation has no from, and a removal has no to.
type change struct {
	from, to string
	kept     string // Where the attic has what this removed or replaced.
}

func (d *Disk) placeInAttic() string {
	d.kept++
	return filepath.Join(d.attic, fmt.Sprint(d.kept))
}

func inode(path string) (uint64, error) {
	var info syscall.Stat_t
	err := syscall.Stat(path, &info)
	return info.Ino, err
}

// note takes a change that has happened, with whole paths.
func (d *Disk) note(c change) error {
	dir := filepath.Dir(cmp.Or(c.to, c.from))
	id, err := inode(dir)
	if err != nil {
		return err
	}
	f := d.folders[id]
	if f == nil {
		f = &folder{}
		if f.handle, err = os.Open(dir); err != nil {
			return err
		}
		d.folders[id] = f
	}
	_, c.from = filepath.Split(c.from)
	_, c.to = filepath.Split(c.to)
	f.changes = append(f.changes, c)
	return nil
}

// forget undoes all of a folder's changes, or those after some point.
func (d *Disk) forget(f *folder, random *rand.Rand) (err error) {
	dir := int(f.handle.Fd())
	move := func(from, to string) { err = errors.Join(err, syscall.Renameat(dir, from, dir, to)) }
	for _, c := range slices.Backward(f.changes[random.IntN(2)*random.IntN(len(f.changes)+1):]) {
		if c.to != "" {
			move(c.to, cmp.Or(c.from, d.placeInAttic()))
		}
		if c.kept != "" {
			move(c.kept, cmp.Or(c.to, c.from))
		}
	}
	return err
}

// put has happen give a path to a file or a folder, and keeps the file that had it.
func (d *Disk) put(from, to string, happen func() error) error {
	defer d.step(to)()
	kept := d.placeInAttic()
	if os.Link(to, kept) != nil {
		kept = ""
	}
	if err := happen(); err != nil {
		_ = os.Remove(kept) // Callers look for the cause, and only for that.
		return err
	}
	return d.note(change{from, to, kept})
}

// Rename implements vfs.FS, within one folder.
func (d *Disk) Rename(from, to string) error {
	return d.put(from, to, func() error { return os.Rename(from, to) })
}

// Create implements vfs.FS.
func (d *Disk) Create(path string, _ vfs.DiskWriteCategory) (f vfs.File, err error) {
	err = d.put("", path, func() error {
		_ = os.Remove(path) // There may be none.
		f, err = d.openForWriting(path)
		return err
	})
	return f, err
}

// MkdirAll implements vfs.FS.
func (d *Disk) MkdirAll(path string, mode os.FileMode) error {
	path = filepath.Clean(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return os.MkdirAll(path, mode)
	}
	if err := d.MkdirAll(filepath.Dir(path), mode); err != nil {
		return err
	}
	return d.put("", path, func() error { return os.Mkdir(path, mode) })
}

// Remove implements vfs.FS, for a file or an empty folder.
func (d *Disk) Remove(path string) error {
	defer d.step(path)()
	kept := d.placeInAttic()
	if err := os.Rename(path, kept); err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: errors.Unwrap(err)}
	}
	return d.note(change{from: path, kept: kept})
}

// RemoveAll implements vfs.FS. As on a real disk, it is many steps.
func (d *Disk) RemoveAll(path string) (err error) {
	entries, _ := os.ReadDir(path) // A file has none.
	for _, entry := range entries {
		err = errors.Join(err, d.RemoveAll(filepath.Join(path, entry.Name())))
	}
	if failure := d.Remove(path); !errors.Is(failure, fs.ErrNotExist) {
		err = errors.Join(err, failure)
	}
	return err
}

// OpenDir implements vfs.FS.
func (d *Disk) OpenDir(path string) (vfs.File, error) {
	opened, err := d.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	id, err := inode(path)
	return openFolder{opened, d, path, id}, err
}

type openFolder struct {
	vfs.File
	disk  *Disk
	path  string
	inode uint64
}

func (o openFolder) Sync() error {
	defer o.disk.step(o.path)()
	if err := o.disk.failure(FailsSyncs, o.path); err != nil {
		return err
	}
	return o.disk.settle(o.inode)
}

// settle makes a folder's changes final. A folder that has thereby gone for good takes its own changes with it.
func (d *Disk) settle(id uint64) error {
	f := d.folders[id]
	if f == nil {
		return nil
	}
	delete(d.folders, id)
	err := f.handle.Close()
	for _, c := range f.changes {
		if removed, failure := inode(c.kept); failure == nil {
			err = errors.Join(err, d.settle(removed), os.Remove(c.kept))
		}
	}
	return err
}
