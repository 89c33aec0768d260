// Package storetest gives tests a store on a disk whose power they can cut.
package storetest

import (
	"log/slog"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
)

// Options puts a store at the root of disk.
func Options(disk vfs.FS) store.Options {
	return store.Options{FS: disk, Dir: "/", Log: slog.New(slog.DiscardHandler), Fatal: func(err error) { panic(err) }}
}

// Store is a store with its disk.
type Store struct {
	*store.Store
	t    testing.TB
	disk *vfs.MemFS
}

// New opens an empty store, which closes with the test.
func New(t testing.TB) *Store {
	s := &Store{t: t, disk: vfs.NewCrashableMem()}
	s.Store = check.Must(store.Open(Options(s.disk)))(t)
	t.Cleanup(func() { check.OK(t, s.Close()) })
	return s
}

// LosePower opens the store again with what was synced, and by chance some of what was not.
func (s *Store) LosePower(random *rand.Rand) {
	s.disk = s.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: random.IntN(3) * 50, RNG: random})
	check.OK(s.t, s.Close())
	s.Store = check.Must(store.Open(Options(s.disk)))(s.t)
}
