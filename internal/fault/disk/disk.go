// Package disk is a real file system with a power switch, for tests. It remembers how to undo
// whatever has not been synced, and can fail writes and syncs.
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
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Ailment is what is wrong with a disk.
type Ailment int

// The ailments. A NearlyFull disk only says that it is.
const (
	Healthy Ailment = iota
	FailsWrites
	FailsSyncs
	NearlyFull
)

// Disk is safe for concurrent use. What was there before it was made counts as synced.
type Disk struct {
	vfs.FS
	attic string // Keeps the files whose removal has not been synced.

	mu      sync.Mutex // Held through each change, and for good once the power is cut.
	ailment Ailment
	dirty   map[*file]struct{}
	renames map[string][]rename // Not synced; by folder, oldest first.
	kept    int                 // Names the files in the attic.
}

// rename is one atomic change to a folder. A creation has no from, and a removal has no to.
type rename struct {
	from, to string
	kept     string // Where the attic has the file that this removed or replaced.
}

func (r rename) undo() (err error) {
	switch {
	case r.to == "":
		return os.Rename(r.kept, r.from)
	case r.from == "":
		err = os.Remove(r.to)
	default:
		err = os.Rename(r.to, r.from)
	}
	if err != nil || r.kept == "" {
		return err
	}
	return os.Rename(r.kept, r.to)
}

func (r rename) settle() error {
	if r.kept == "" {
		return nil
	}
	return os.Remove(r.kept)
}

// New takes over the folder attic, which must be on the same file system as all that is written.
func New(attic string) (*Disk, error) {
	d := &Disk{FS: vfs.Default, attic: attic, dirty: map[*file]struct{}{}, renames: map[string][]rename{}}
	return d, errors.Join(os.RemoveAll(attic), os.Mkdir(attic, 0o700))
}

// Afflict lasts until the next call.
func (d *Disk) Afflict(ailment Ailment) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ailment = ailment
}

// CutPower undoes some or all of what has not been synced, and counts the bytes that it has dropped.
// No later change or sync returns.
func (d *Disk) CutPower(random *rand.Rand) (dropped int, err error) {
	d.mu.Lock()
	for f := range d.dirty {
		bytes, failure := f.tear(random)
		dropped, err = dropped+bytes, errors.Join(err, failure)
	}
	for _, renames := range d.renames {
		for _, r := range slices.Backward(renames[random.IntN(2)*random.IntN(len(renames)+1):]) {
			err = errors.Join(err, r.undo())
		}
	}
	return dropped, err
}

// change makes r happen, and keeps what it takes to undo that. The caller holds the lock.
func (d *Disk) change(r rename, happen func() error) error {
	subject := cmp.Or(r.to, r.from)
	d.kept++
	if r.kept = filepath.Join(d.attic, fmt.Sprint(d.kept)); os.Link(subject, r.kept) != nil {
		r.kept = ""
	}
	if err := happen(); err != nil {
		_ = r.settle() // Callers look for the cause, and only for that.
		return err
	}
	dir := filepath.Dir(subject)
	d.renames[dir] = append(d.renames[dir], r)
	return nil
}

// Remove implements vfs.FS, for a file.
func (d *Disk) Remove(path string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.change(rename{from: path}, func() error { return os.Remove(path) })
}

// Rename implements vfs.FS, within one folder.
func (d *Disk) Rename(from, to string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.change(rename{from: from, to: to}, func() error { return os.Rename(from, to) })
}

// Create implements vfs.FS.
func (d *Disk) Create(path string, _ vfs.DiskWriteCategory) (f vfs.File, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	err = d.change(rename{to: path}, func() error {
		_ = os.Remove(path) // There may be none.
		f, err = d.openForWriting(path)
		return err
	})
	return f, err
}

// ReuseForWrite implements vfs.FS. The old bytes stay, so a torn write leaves them after it.
func (d *Disk) ReuseForWrite(from, to string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	if err := d.Rename(from, to); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.openForWriting(to)
}

// OpenDir implements vfs.FS.
func (d *Disk) OpenDir(path string) (vfs.File, error) {
	opened, err := d.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return folder{opened, d, filepath.Clean(path)}, nil
}

// GetDiskUsage implements vfs.FS.
func (d *Disk) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	usage, err := d.FS.GetDiskUsage(path)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ailment == NearlyFull {
		usage.AvailBytes = 1 << 20
	}
	return usage, err
}

type folder struct {
	vfs.File
	disk *Disk
	path string
}

func (f folder) Sync() (err error) {
	d := f.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ailment == FailsSyncs {
		return &fs.PathError{Op: "sync", Path: f.path, Err: syscall.EIO}
	}
	for _, r := range d.renames[f.path] {
		err = errors.Join(err, r.settle())
	}
	delete(d.renames, f.path)
	return err
}
