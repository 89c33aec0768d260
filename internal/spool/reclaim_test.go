package spool

import (
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

func TestAShortListThatNeverRestsLeavesNoPileOfTables(t *testing.T) {
	const diskBytes, messageBytes, depth = 64 << 20, 16 << 10, 4 // A small disk has small memtables.
	disk := vfs.NewMem()
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: diskBytes, TotalBytes: diskBytes})
	s := check.Must(store.Open(storetest.Options(disk)))(t)
	defer func() { check.OK(t, s.Close()) }()
	sp, data := check.Must(Open(s))(t), make([]byte, messageBytes)
	var l *List
	s.Update(func(tx *store.Tx) { l = sp.Create(tx, &diskv1.Purpose{}) }).Wait()
	for range depth + minReclaimBytes/messageBytes {
		s.Update(func(tx *store.Tx) {
			if l.Append(tx, 0, true, data); l.Len() > depth {
				e := l.Peek()
				e.Take()
				e.Remove(tx)
			}
		}).Wait()
	}
	fewTables := func() bool {
		return len(slices.DeleteFunc(check.Must(disk.List("/store"))(t), func(name string) bool { return !strings.HasSuffix(name, ".sst") })) < 12
	}
	check.Equal(t, "Pebble by itself leaves few tables", fewTables(), false)
	var spans []Span
	s.View(func() { spans = sp.Reclaimable() })
	for _, span := range spans {
		check.Equal(t, "it is compacted", s.Compact(t.Context(), span.Start, span.End), true)
	}
	check.Eventually(t, "few tables are left", fewTables, true)
	left := 0
	check.OK(t, s.Each(store.SpacePersistent.Key(), func(_, _ []byte) error {
		left++
		return nil
	}))
	check.Equal(t, "messages left", left, depth)
}
