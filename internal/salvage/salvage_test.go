package salvage

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/remains"
	"github.com/clusq/clusq/internal/store/storetest"
)

func TestALossAmongBatchesOrSettingsSaysSo(t *testing.T) {
	for space, want := range map[store.Space]string{store.SpaceBatch: "batches", store.SpaceSetting: "settings"} {
		check.Contains(t, contents(store.Loss{Keys: remains.Span{First: space.Key("a"), Last: space.Key("b")}}), want)
	}
}

// The keys of channel rules hold distinguished names, and may differ only at their ends.
func TestOneBlockIsLostAmongLongKeysThatAreAlike(t *testing.T) {
	const rules = 300
	disk, random := vfs.NewMem(), rand.NewChaCha8([32]byte{})
	s := check.Must(store.Open(storetest.Options(disk)))(t)
	s.Update(func(tx *store.Tx) {
		for i := range rules {
			value := make([]byte, 400)
			_, _ = random.Read(value)
			tx.Set(store.SpaceChannelRule.Key(strings.Repeat("OU=unit,", 50)+fmt.Sprint(1000+i)), value)
		}
		tx.Sync()
	}).Wait()
	check.OK(t, s.Close())
	check.OK(t, check.Must(store.Open(storetest.Options(disk)))(t).Close()) // That turns the log into a table.
	for _, name := range check.Must(disk.List("/store"))(t) {
		if strings.HasSuffix(name, ".sst") {
			table := check.Must(disk.UnsafeGetFileDataBuffer("/store/" + name))(t)
			table[len(table)/3] ^= 1
		}
	}
	kept := 0
	losses := check.Must(store.Salvage(storetest.Options(disk), func(key, _ []byte) error {
		if store.Space(key[0]) == store.SpaceChannelRule {
			kept++
		}
		return nil
	}))(t)
	if kept == rules || kept < rules-12 {
		t.Fatalf("the salvage has kept %d of %d: %v", kept, rules, losses)
	}
}
