package store_test

import (
	"crypto/rand"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

const (
	megabyte     = 1 << 20
	smallReserve = 4 * megabyte
)

// smallDisk always has the same free space. Its flushes wait while flushing is locked.
type smallDisk struct {
	vfs.FS
	free     uint64
	flushing sync.RWMutex
}

func (d *smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free, TotalBytes: 10 * smallReserve}, nil
}

func (d *smallDisk) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == "pebble-memtable-flush" {
		d.flushing.RLock()
		defer d.flushing.RUnlock()
	}
	return d.FS.Create(path, category)
}

func openOnSmallDisk(t *testing.T, free uint64) (*store.Store, *smallDisk) {
	disk := &smallDisk{FS: vfs.NewMem(), free: free}
	s := check.Must(store.Open(storetest.Options(disk)))(t)
	t.Cleanup(func() { check.OK(t, s.Close()) })
	return s, disk
}

func TestANearlyFullDiskIsNoticed(t *testing.T) {
	s, _ := openOnSmallDisk(t, smallReserve-1)
	check.Equal(t, "low on space", s.LowOnSpace(), true)
}

func TestWhatIsOnlyInTheLogKeepsRoomForItsTable(t *testing.T) {
	s, disk := openOnSmallDisk(t, smallReserve+8*megabyte)
	value := make([]byte, 4*megabyte)
	check.Must(rand.Read(value))(t)
	disk.flushing.Lock()
	s.Update(func(tx *store.Tx) { tx.Set(key("large"), value) }).Wait()
	hadRoom := s.HasRoomFor(3 * megabyte)
	disk.flushing.Unlock()
	check.Equal(t, "room before the flush", hadRoom, false)
	check.Eventually(t, "room after it", func() bool { return s.HasRoomFor(3 * megabyte) }, true)
}

func TestACompactionLeavesTheRoomThatHasBeenPromised(t *testing.T) {
	s, _ := openOnSmallDisk(t, smallReserve+8*megabyte)
	rewrite := func() bool {
		put(s, "A", true).Wait()
		return s.Compact(t.Context(), key("A"), key("B"))
	}
	check.Equal(t, "the first table is made", rewrite(), true)
	s.Promise(5 * megabyte)
	check.Equal(t, "compacted into promised room", rewrite(), false)
	s.Promise(-5 * megabyte)
	check.Equal(t, "compacted once it is returned", rewrite(), true)
}
