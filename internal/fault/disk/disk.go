//go:build linux

// Package disk is a real file system with a power switch, for tests. It remembers how to undo
// whatever has not been synced, and can fail writes and syncs.
package disk

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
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

// Trap chooses a moment. A step is a write, a sync, or a change to a folder.
type Trap struct {
	// Within is part of the path of every step that counts.
	Within string
	// Steps is how many of those pass first.
	Steps int
}

// Disk is safe for concurrent use. What was there before it was made counts as synced.
type Disk struct {
	vfs.FS
	attic string // Keeps the files whose removal has not been synced.

	mu      sync.Mutex // Held through each step, and for good once the power is cut.
	ailment Ailment
	trap    Trap
	spring  func()
	dirty   map[*file]struct{}
	patched map[*os.File]*patchedFile
	folders map[uint64]*folder // Those with changes that are not synced, by inode.
	kept    int                // Names the files in the attic.
}

// New takes over the folder attic, which must be on the same file system as all that is written.
func New(attic string) (*Disk, error) {
	d := &Disk{FS: vfs.Default, attic: attic, dirty: map[*file]struct{}{}, patched: map[*os.File]*patchedFile{}, folders: map[uint64]*folder{}}
	return d, errors.Join(os.RemoveAll(attic), os.Mkdir(attic, 0o700))
}

// Afflict lasts until the next call.
func (d *Disk) Afflict(ailment Ailment) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ailment = ailment
}

// SetTrap has spring called once, before the step that the trap chooses. A nil spring takes the trap away.
func (d *Disk) SetTrap(trap Trap, spring func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.trap, d.spring = trap, spring
}

// step takes the lock, and returns what gives it back.
func (d *Disk) step(path string) (done func()) {
	d.mu.Lock()
	if spring := d.spring; spring != nil && strings.Contains(path, d.trap.Within) {
		if d.trap.Steps--; d.trap.Steps < 0 {
			d.spring = nil
			d.mu.Unlock()
			spring()
			d.mu.Lock()
		}
	}
	return d.mu.Unlock
}

// failure is nil unless the disk has that ailment.
func (d *Disk) failure(ailment Ailment, path string) error {
	switch {
	case d.ailment != ailment:
		return nil
	case ailment == FailsSyncs:
		return &fs.PathError{Op: "sync", Path: path, Err: syscall.EIO}
	}
	return &fs.PathError{Op: "write", Path: path, Err: syscall.EIO}
}

// CutPower undoes some or all of what has not been synced, and counts the bytes that it has dropped.
// No later step returns.
func (d *Disk) CutPower(random *rand.Rand) (dropped int, err error) {
	d.mu.Lock()
	count := func(bytes int, failure error) { dropped, err = dropped+bytes, errors.Join(err, failure) }
	for f := range d.dirty {
		count(f.tear(random))
	}
	for _, f := range d.patched {
		count(f.tear(random))
	}
	for _, f := range d.folders {
		count(0, d.forget(f, random))
	}
	return dropped, err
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
