package store_test

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

// countReads counts the reads of tables.
func countReads(disk vfs.FS, reads *atomic.Int64) vfs.FS {
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, ".sst") {
			reads.Add(1)
		}
		return nil
	}))
}

func tableBytes(t *testing.T, disk vfs.FS) (total int64) {
	for _, name := range check.Must(disk.List("/store"))(t) {
		if info, err := disk.Stat("/store/" + name); err == nil && strings.HasSuffix(name, ".sst") { // Files come and go.
			total += info.Size()
		}
	}
	return total
}

func TestWhatAStartDropsIsFreedWithoutBeingRead(t *testing.T) {
	const count, valueBytes = 40_000, 1 << 10
	disk, noise := vfs.NewCrashableMem(), rand.NewChaCha8([32]byte{})
	s, value := check.Must(store.Open(storetest.Options(disk)))(t), make([]byte, valueBytes)
	neighbours := []store.Space{store.SpaceIndex, store.SpaceList, store.SpacePersistent, store.SpaceOutcome}
	for i, name := range check.Numbered("", count) {
		check.Must(noise.Read(value))(t)
		s.Update(func(tx *store.Tx) {
			tx.Set(store.SpaceNonPersistent.Key(name), value)
			tx.Set(store.SpaceFleetingIndex.Key(name), value[:64])
			tx.Set(neighbours[i%len(neighbours)].Key(name), nil)
		})
	}
	check.OK(t, s.Close())

	var reads atomic.Int64
	s = check.Must(store.Open(storetest.Options(countReads(disk, &reads))))(t)
	s.DropFleeting()
	check.Eventually(t, "the space is back", func() bool { return tableBytes(t, disk) < 2<<20 }, true)
	if reads.Load() > count/20 {
		t.Errorf("%d reads of tables to drop %d messages", reads.Load(), count)
	}

	s.Update((*store.Tx).Sync).Wait()
	crashed := disk.CrashClone(vfs.CrashCloneCfg{})
	check.OK(t, s.Close())
	s = check.Must(store.Open(storetest.Options(crashed)))(t)
	left := map[store.Space]int{}
	check.OK(t, s.Export(func(key, _ []byte) error {
		left[store.Space(key[0])]++
		return nil
	}))
	for _, space := range append([]store.Space{store.SpaceOutcome}, store.Fleeting...) { // Export passes over these.
		check.OK(t, s.Each(space.Key(), func(_, _ []byte) error {
			left[space]++
			return nil
		}))
	}
	check.Equal(t, "keys left", left, map[store.Space]int{store.SpaceIndex: count / 4, store.SpaceList: count / 4, store.SpacePersistent: count / 4, store.SpaceOutcome: count / 4})
	check.OK(t, s.Close())
}

func TestAnIndexIsSearchedOnlyInTablesThatHaveTheID(t *testing.T) {
	const rounds, each, lookups = 3, 30_000, 200
	indexKey := func(id int, arrival uint64) []byte {
		key := make([]byte, store.IndexPrefixBytes)
		key[0] = byte(store.SpaceIndex)
		binary.BigEndian.PutUint64(key[10:], rand.NewPCG(uint64(id), 0).Uint64())
		return binary.BigEndian.AppendUint64(key, arrival)
	}
	var reads atomic.Int64
	options := storetest.Options(countReads(vfs.NewMem(), &reads))
	s := check.Must(store.Open(options))(t)
	for round := range rounds { // Each start writes a table.
		s.Update(func(tx *store.Tx) {
			for id := range each {
				tx.Set(indexKey(1+round*each+id, 1), nil)
			}
			tx.Set(indexKey(0, uint64(round)), nil)
			if round == rounds-1 {
				tx.Delete(indexKey(0, 1))
			}
		})
		check.OK(t, s.Close())
		s = check.Must(store.Open(options))(t)
	}
	defer func() { check.OK(t, s.Close()) }()
	arrivals := func(id int) (found []uint64) {
		s.ScanIndex(indexKey(id, 0), indexKey(id, 9), func(key, _ []byte) bool {
			found = append(found, binary.BigEndian.Uint64(key[store.IndexPrefixBytes:]))
			return true
		})
		return found
	}
	check.Equal(t, "an id that is in every table", arrivals(0), []uint64{0, 2})
	check.Equal(t, "an id that is in one", arrivals(7), []uint64{1})
	reads.Store(0)
	for id := range lookups {
		check.Equal(t, "an id that is in none", arrivals(-1-id), nil)
	}
	if reads.Load() > lookups/2 {
		t.Errorf("%d reads of tables for %d ids that none has", reads.Load(), lookups)
	}
}

func TestAFirstGetFromANewTableFindsItOpen(t *testing.T) {
	const count, valueBytes = 50_000, 1 << 10
	var (
		first                  atomic.Pointer[string]
		firstReads, laterReads atomic.Int64
	)
	noise, value := rand.NewChaCha8([32]byte{}), make([]byte, valueBytes)
	s := check.Must(store.Open(storetest.Options(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, ".sst") {
			if first.CompareAndSwap(nil, &op.Path); *first.Load() == op.Path {
				firstReads.Add(1)
			} else {
				laterReads.Add(1)
			}
		}
		return nil
	})))))(t)
	defer func() { check.OK(t, s.Close()) }()
	key := func(number int) []byte {
		return binary.BigEndian.AppendUint64(store.SpacePersistent.Key(), uint64(number))
	}
	for number := range count {
		check.Must(noise.Read(value))(t)
		if ticket := s.Update(func(tx *store.Tx) { tx.Set(key(number), value) }); number%50 == 0 {
			ticket.Wait()
		}
	}
	check.Eventually(t, "a later table is being opened, and so the first is open", func() bool { return laterReads.Load() > 0 }, true)
	firstReads.Store(0)
	check.Equal(t, "the length of a value", len(s.Get(key(30))), valueBytes)
	check.Equal(t, "reads of its table", firstReads.Load(), 1)
}

func TestMessagesThatComeAndGoLeaveNoPileOfTables(t *testing.T) {
	const flushes, memTableBytes, valueBytes, depth = 60, 256 << 10, 1 << 10, 10
	disk := vfs.NewMem()
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 16 << 20, TotalBytes: 16 << 20}) // A small disk has small memtables.
	s, value := check.Must(store.Open(storetest.Options(disk)))(t), make([]byte, valueBytes)
	defer func() { check.OK(t, s.Close()) }()
	key := func(number int) []byte {
		return binary.BigEndian.AppendUint64(store.SpacePersistent.Key(), uint64(number))
	}
	for number := range flushes * memTableBytes / valueBytes {
		s.Update(func(tx *store.Tx) {
			tx.Set(key(number+depth), value)
			tx.Delete(key(number))
		}).Wait()
	}
	check.Eventually(t, "few tables are left", func() bool {
		names := check.Must(disk.List("/store"))(t)
		return len(slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".sst") })) <= 16
	}, true)
}
