package disk

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
)

func TestACutKeepsWhatWasSyncedAndMayDropOrTearTheRest(t *testing.T) {
	outcomes := map[string]bool{}
	for seed := range uint64(60) {
		dir := t.TempDir()
		at := func(name string) string { return filepath.Join(dir, name) }
		d := check.Must(New(at("attic")))(t)
		check.OK(t, store.WriteFile(d, at("old"), []byte("oooooooo")))
		check.OK(t, store.WriteFile(d, at("removed"), nil))
		f := check.Must(d.ReuseForWrite(at("old"), at("log"), vfs.WriteCategoryUnspecified))(t)
		check.Must(f.Write([]byte("SS")))(t)
		check.OK(t, f.Sync())
		check.OK(t, store.SyncDir(d, dir))
		check.Must(f.Write([]byte("uu")))(t)
		check.OK(t, d.Remove(at("removed")))
		check.Must(d.CutPower(rand.New(rand.NewPCG(seed, 0))))(t)

		outcomes[string(check.Must(os.ReadFile(at("log")))(t))] = true
		_, err := os.Stat(at("removed"))
		outcomes[map[bool]string{true: "back", false: "gone"}[err == nil]] = true
	}
	want := map[string]bool{}
	for outcome := range strings.FieldsSeq("SSoooooo SSuooooo SSuuoooo back gone") {
		want[outcome] = true
	}
	check.Equal(t, "outcomes", outcomes, want)
}
