package store_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

var harms = flag.Int("harms", 12, "how many flipped bits, and how many cuts, each file of a store is tried with")

// wornStore has tables and a log, which set and delete some of the same keys.
func wornStore(t *testing.T) (disk *vfs.MemFS, contents map[string]string) {
	disk, contents = vfs.NewCrashableMem(), map[string]string{}
	random := rand.NewChaCha8([32]byte{})
	for life := range 3 {
		s := check.Must(store.Open(storetest.Options(disk)))(t)
		for i := range 150 {
			s.Update(func(tx *store.Tx) {
				value := make([]byte, 400)
				_, _ = random.Read(value)
				fresh, stale := key(fmt.Sprint(life), fmt.Sprint(1000+i)), key(fmt.Sprint(life-1), fmt.Sprint(1000+i))
				tx.Set(fresh, value)
				if contents[string(fresh)] = string(value); i%5 == 0 {
					tx.Delete(stale)
					delete(contents, string(stale))
				}
				if i == 149 && life > 0 {
					prefix := string(key(fmt.Sprint(life-1))) + "101"
					tx.DeletePrefix([]byte(prefix))
					maps.DeleteFunc(contents, func(k, _ string) bool { return strings.HasPrefix(k, prefix) })
				}
				tx.Sync()
			}).Wait()
		}
		check.OK(t, s.Close())
	}
	return disk, contents
}

// readAll returns what a queue manager would be given, up to the error that would stop it.
func readAll(disk vfs.FS) (contents map[string]string, err error) {
	type result struct {
		contents map[string]string
		err      error
	}
	options, results := storetest.Options(disk), make(chan result, 64)
	options.Expect, options.Fatal = store.Existing, func(err error) { results <- result{err: err} }
	go func() {
		s, err := store.Open(options)
		contents := map[string]string{}
		if err == nil {
			err = errors.Join(s.Export(collect(contents)), s.Close())
		}
		results <- result{contents, err}
	}()
	r := <-results
	return r.contents, r.err
}

// copyOf has none of the locks that a stopped process would have given up.
func copyOf(disk *vfs.MemFS) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))})
}

func collect(contents map[string]string) func(key, value []byte) error {
	return func(key, value []byte) error {
		contents[string(key)] = string(value)
		return nil
	}
}

func TestDamageIsNeverServedOrSkippedAndTheRestIsSalvaged(t *testing.T) {
	sound, contents := wornStore(t)
	check.Equal(t, "damage to a sound store", check.Must(store.Verify(storetest.Options(sound)))(t), nil)
	files, random := []string{"/synced"}, rand.New(rand.NewPCG(1, 0))
	for _, name := range slices.Sorted(slices.Values(check.Must(sound.List("/store"))(t))) {
		files = append(files, "/store/"+name)
	}
	reported := map[string]bool{}
	for _, file := range files {
		data := check.Must(store.ReadFile(sound, file))(t)
		try := func(harm string, harmed []byte, mostLost int) {
			disk := copyOf(sound)
			if check.OK(t, errors.Join(disk.Remove(file), store.SyncDir(disk, path.Dir(file)))); harmed != nil {
				check.OK(t, store.WriteFile(disk, file, slices.Clone(harmed))) // Under the race detector this disk overwrites what it is given.
			}
			t.Run(file+" "+harm, func(t *testing.T) {
				salvageAfterDamage(t, disk, contents, mostLost)
				if found := openAfterDamage(t, disk, contents); found != "" && (harmed != nil || path.Ext(file) == ".sst") {
					check.Contains(t, found, file)
					reported[strings.TrimLeft(strings.TrimRight(path.Base(file), "-0123456789"), "0123456789")] = true
				}
			})
		}
		try("removed", nil, len(contents))
		for range min(*harms, len(data)) {
			at := random.IntN(len(data))
			try(fmt.Sprint("cut at ", at), data[:at], len(contents))
			flipped, mostLost := slices.Clone(data), len(contents)
			if flipped[at] ^= 1 << random.IntN(8); at < len(data)*9/10 { // A table's index comes after that.
				mostLost = 12 // One block.
			}
			try(fmt.Sprint("flipped at ", at), flipped, mostLost)
		}
	}
	for _, kind := range []string{".log", ".sst", "MANIFEST", "synced"} {
		check.Equal(t, "damage was reported to "+kind, reported[kind], true)
	}
}

// openAfterDamage returns what Verify has found. Damage to what is no longer in use may go unreported.
func openAfterDamage(t *testing.T, disk *vfs.MemFS, want map[string]string) string {
	found := check.Must(store.Verify(storetest.Options(disk)))(t)
	got, err := readAll(disk)
	if err == nil && !maps.Equal(got, want) {
		t.Fatalf("the store has served %d keys, which are not the %d that were stored", len(got), len(want))
	}
	if err == nil && len(found) == 0 {
		return ""
	}
	if len(found) == 0 {
		t.Fatalf("verify finds nothing, although: %v", err)
	}
	if err != nil {
		check.Fails(t, err, store.ErrDamaged.Error(), found[0].File, "clusq salvage")
		_, err = readAll(copyOf(disk))
		check.Fails(t, err, found[0].File) // The first refusal has not destroyed the evidence.
	}
	return fmt.Sprint(found)
}

func salvageAfterDamage(t *testing.T, disk vfs.FS, want map[string]string, mostLost int) {
	got := map[string]string{}
	losses := check.Must(store.Salvage(storetest.Options(disk), collect(got)))(t)
	if len(losses) == 0 && !maps.Equal(got, want) {
		t.Fatalf("the salvage reports no loss, but its %d keys are not the %d that were stored", len(got), len(want))
	}
	lost := 0
	for key, value := range want {
		if salvaged, found := got[key]; !found {
			lost++
		} else if salvaged != value {
			t.Fatalf("the salvage has changed %q", key)
		}
	}
	if lost > mostLost {
		t.Fatalf("the salvage has lost %d keys: %v", lost, losses)
	}
}

func TestAHoleInTheLogIsFoundWithoutTheMark(t *testing.T) {
	disk := vfs.NewMem()
	s := check.Must(store.Open(storetest.Options(disk)))(t)
	early := check.Must(store.ReadFile(disk, "/synced"))(t)
	for _, name := range check.Numbered("m", 5) {
		put(s, name, true).Wait()
	}
	check.OK(t, s.Close())
	check.OK(t, store.WriteFile(disk, "/synced", early)) // As after a crash within the second.
	log := check.Must(disk.UnsafeGetFileDataBuffer("/store/000002.log"))(t)
	log[len(log)/2] ^= 1
	_, err := readAll(disk)
	check.Fails(t, err, "/store/000002.log cannot be read at byte")
}
