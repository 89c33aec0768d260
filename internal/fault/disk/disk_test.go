//go:build linux

package disk

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
)

func TestACutKeepsWhatWasSyncedAndMayDropOrTearTheRest(t *testing.T) {
	use := func(d *Disk, dir string) {
		check.OK(t, store.WriteFile(d, dir+"/old", []byte("oooooooo")))
		check.OK(t, store.WriteFile(d, dir+"/removed", nil))
		f := check.Must(d.ReuseForWrite(dir+"/old", dir+"/log", vfs.WriteCategoryUnspecified))(t)
		check.Must(f.Write([]byte("SS")))(t)
		check.OK(t, errors.Join(f.Sync(), store.SyncDir(d, dir)))
		check.Must(f.Write([]byte("uu")))(t)
		check.OK(t, d.Remove(dir+"/removed"))
	}
	log := func(dir string) string { return string(check.Must(os.ReadFile(dir + "/log"))(t)) }
	check.Equal(t, "the log", outcomes(t, use, log), []string{"SSoooooo", "SSuooooo", "SSuuoooo"})
	check.Equal(t, "the folder", outcomes(t, use, listing(t)), []string{". log", ". log removed"})
}

// outcomes cuts the power after what use does, with many seeds, and returns all that look then finds.
func outcomes(t *testing.T, use func(d *Disk, dir string), look func(dir string) string) []string {
	var found []string
	for seed := range uint64(100) {
		dir := t.TempDir()
		d := check.Must(New(filepath.Join(t.TempDir(), "attic")))(t)
		use(d, dir)
		check.Must(d.CutPower(rand.New(rand.NewPCG(seed, 0))))(t)
		found = append(found, look(dir))
	}
	return slices.Compact(slices.Sorted(slices.Values(found)))
}

func listing(t *testing.T) func(dir string) string {
	return func(dir string) string {
		var paths []string
		check.OK(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
			paths = append(paths, path)
			return err
		}))
		return strings.Join(paths, " ")
	}
}

func TestAFolderLastsOnlyOnceItsParentIsSynced(t *testing.T) {
	made := func(d *Disk, dir string) {
		check.OK(t, d.MkdirAll(dir+"/a", 0o700))
		check.OK(t, store.WriteFile(d, dir+"/a/f", nil))
	}
	check.Equal(t, "made", outcomes(t, made, listing(t)), []string{".", ". a a/f"})
	check.Equal(t, "removed", outcomes(t, func(d *Disk, dir string) {
		made(d, dir)
		check.OK(t, errors.Join(store.SyncDir(d, dir), d.RemoveAll(dir+"/a")))
	}, listing(t)), []string{".", ". a", ". a a/f"})
	check.Equal(t, "removed for good", outcomes(t, func(d *Disk, dir string) {
		made(d, dir)
		check.OK(t, errors.Join(d.RemoveAll(dir+"/a"), store.SyncDir(d, dir)))
	}, listing(t)), []string{"."})
}

func TestAFileThatIsWrittenInPlaceLosesAnyOfItsSectors(t *testing.T) {
	got := outcomes(t, func(d *Disk, dir string) {
		f := check.Must(os.Create(dir + "/f"))(t)
		check.Must(d.WriteAt(f, bytes.Repeat([]byte("S"), 3*sectorBytes), 0))(t)
		check.OK(t, errors.Join(d.Sync(f), store.SyncDir(d, dir)))
		check.Must(d.WriteAt(f, bytes.Repeat([]byte("u"), 2*sectorBytes), sectorBytes))(t)
		check.OK(t, f.Close())
	}, func(dir string) string {
		data := check.Must(os.ReadFile(dir + "/f"))(t)
		return string([]byte{data[0], data[sectorBytes], data[2*sectorBytes]})
	})
	check.Equal(t, "outcomes", got, []string{"SSS", "SSu", "SuS", "Suu"})
}
