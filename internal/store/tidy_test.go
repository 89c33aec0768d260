package store

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/clusq/clusq/internal/check"
)

func TestTidyingRewritesNoDeepQueue(t *testing.T) {
	const tableBytes = 1000
	table := func(first, last string, size uint64) (table pebble.SSTableInfo) {
		table.Smallest.UserKey, table.Largest.UserKey, table.Size = []byte(first), []byte(last), size
		table.TableStats.NumDeletions = 1
		return table
	}
	levels := [][]pebble.SSTableInfo{{table("#", "t", 10), table("w0", "w1", 10), table("x0", "x1", 10)}, {table("w2", "w9", tableBytes), table("y5", "y6", tableBytes)}}
	for _, list := range "0123789" {
		check.Equal(t, "spans while the tables are few", len(clutter(levels, tableBytes)), 0)
		levels[0] = append(levels[0], table(fmt.Sprintf("y%ca", list), fmt.Sprintf("y%cb", list), 10))
	}
	levels[0] = append(levels[0], table("z1", "z2", 10), table("z3", "z4", tableBytes/2))
	check.Equal(t, "spans", fmt.Sprintf("%q", clutter(levels, tableBytes)), `[{"x0" "y3b\x00"} {"y7a" "z2\x00"}]`)
	for i := range levels[0] {
		levels[0][i].TableStats.NumDeletions = 0
	}
	check.Equal(t, "spans while the queues only fill", len(clutter(levels, tableBytes)), 0)
}
