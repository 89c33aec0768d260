//go:build linux

package disk

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"time"
)

// sectorBytes is what a disk writes whole or not at all.
const sectorBytes = 512

// patchedFile is written in place, anywhere, by a library that opens it itself. It is known only while it has writes that are not synced.
type patchedFile struct {
	own *os.File
	// before has, by offset, what each of those sectors held at the last sync.
	before map[int64][]byte
}

// WriteAt stands in for that method of a file. The first write to an empty file also counts as its creation.
func (d *Disk) WriteAt(to *os.File, data []byte, at int64) (n int, err error) {
	defer d.step(to.Name())()
	f := d.patched[to]
	if f == nil {
		if f, err = d.startPatching(to); err != nil {
			return 0, err
		}
	}
	failure := d.failure(FailsWrites, to.Name())
	if failure != nil {
		data = data[:len(data)/2]
	}
	for sector := at - at%sectorBytes; sector < at+int64(len(data)); sector += sectorBytes {
		if f.before[sector] == nil {
			f.before[sector] = make([]byte, sectorBytes)
			if _, err := f.own.ReadAt(f.before[sector], sector); err != nil && !errors.Is(err, io.EOF) {
				return 0, err
			}
		}
	}
	n, err = to.WriteAt(data, at)
	return n, errors.Join(err, failure)
}

func (d *Disk) startPatching(file *os.File) (*patchedFile, error) {
	own, err := os.OpenFile(file.Name(), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	d.patched[file] = &patchedFile{own, map[int64][]byte{}}
	size, err := own.Seek(0, io.SeekEnd)
	if err == nil && size == 0 {
		err = d.note(change{to: file.Name()})
	}
	return d.patched[file], err
}

// Sync stands in for that method of a file that is written by WriteAt.
func (d *Disk) Sync(file *os.File) error {
	time.Sleep(syncTime)
	defer d.step(file.Name())()
	f := d.patched[file]
	if err := d.failure(FailsSyncs, file.Name()); err != nil || f == nil {
		return err
	}
	delete(d.patched, file)
	return f.own.Close()
}

// tear drops every sector that is not synced, or any of them.
func (f *patchedFile) tear(random *rand.Rand) (dropped int, err error) {
	all := random.IntN(3) == 0
	for sector, old := range f.before {
		if all || random.IntN(2) == 0 {
			n, failure := f.own.WriteAt(old, sector)
			dropped, err = dropped+n, errors.Join(err, failure)
		}
	}
	return dropped, err
}
