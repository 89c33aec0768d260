package store_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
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

func key(parts ...string) []byte { return store.SpaceSetting.Key(parts...) }

func put(s *store.Store, name string, sync bool) store.Ticket {
	return s.Update(func(tx *store.Tx) {
		tx.Set(key(name, "a"), []byte(strings.Repeat(name, 100)))
		tx.Set(key(name, "b"), []byte(name))
		if sync {
			tx.Sync()
		}
	})
}

func TestPowerLossKeepsWhatWasConfirmedAndTearsNothing(t *testing.T) {
	s, random := storetest.New(t), rand.New(rand.NewPCG(1, 0))
	for round := range 30 {
		names := check.Numbered(fmt.Sprint(round, "-"), 40)
		confirmed := random.IntN(len(names))
		for i, name := range names {
			if ticket := put(s.Store, name, i == confirmed); i == confirmed || random.IntN(4) == 0 {
				ticket.Wait()
			}
		}
		s.LosePower(random)
		lost := false
		for i, name := range names {
			first, second := s.Get(key(name, "a")) != nil, s.Get(key(name, "b")) != nil
			if first != second || first && lost || !first && i <= confirmed {
				t.Fatalf("round %d, update %d of which %d were confirmed: parts present %v %v, an earlier one lost %v", round, i, confirmed+1, first, second, lost)
			}
			lost = !first
		}
	}
}

func TestAFailedSyncStopsEverythingAndConfirmsNothing(t *testing.T) {
	var failing atomic.Bool
	options := storetest.Options(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && (op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSync) {
			return errorfs.ErrInjected
		}
		return nil
	})))
	fatal := make(chan error, 8)
	options.Fatal = func(err error) { fatal <- err }
	s := check.Must(store.Open(options))(t)
	failing.Store(true)
	ticket := put(s, "doomed", true)
	select {
	case <-ticket:
		t.Fatal("the commit was confirmed")
	case err := <-fatal:
		check.Fails(t, err, "cannot write the store", "injected error")
	}
}

func TestAFailedWriteIsExplainedWhereverItComes(t *testing.T) {
	for name, fails := range map[string]func(errorfs.Op) bool{
		"making the next log": func(op errorfs.Op) bool { return op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".log") },
		"ending a log": func(op errorfs.Op) bool {
			return op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log")
		},
		"writing a table": func(op errorfs.Op) bool { return op.Kind == errorfs.OpFileWrite && strings.HasSuffix(op.Path, ".sst") },
	} {
		t.Run(name, func(t *testing.T) {
			var failing atomic.Bool
			options := storetest.Options(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if failing.Load() && fails(op) {
					return errorfs.ErrInjected
				}
				return nil
			})))
			fatal := make(chan error, 8)
			options.Fatal = func(err error) { fatal <- err }
			s := check.Must(store.Open(options))(t)
			failing.Store(true)
			for _, name := range check.Numbered("k", 64) {
				select {
				case <-s.Update(func(tx *store.Tx) { tx.Set(key(name), make([]byte, 2<<20)) }):
				case err := <-fatal:
					check.Fails(t, err, "cannot write the store", "injected error")
					return
				}
			}
			t.Fatal("the store has gone on")
		})
	}
}

func TestAnUnhurriedChangeSharesTheNextSyncOrGetsItsOwn(t *testing.T) {
	s := storetest.New(t)
	for _, name := range []string{"alone", "alone again"} {
		s.UpdateSoon(func(tx *store.Tx) {
			tx.Set(key(name), []byte(name))
			tx.Sync()
		}).Wait()
		s.LosePower(rand.New(rand.NewPCG(1, 0)))
		check.Equal(t, "what has survived", string(s.Get(key(name))), name)
	}
	// A commit that had been asked for would start as this yields, in nearly every try. Only a long stall parts the two here.
	const streak = 50
	check.Eventually(t, "a later change is in the same commit, many times in a row", func() bool {
		for range streak {
			first := s.UpdateSoon((*store.Tx).Sync)
			for range 100 {
				runtime.Gosched()
			}
			second := put(s.Store, "later", true)
			if second.Wait(); first != second {
				return false
			}
		}
		return true
	}, true)
}

func TestALogWithARunwayLosesNothingAndIsSound(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s, names := check.Must(store.Open(storetest.Options(disk)))(t), check.Numbered("", 280)
	for _, name := range names {
		put(s, name[:1], true).Wait()
	}
	put(s, "last", true).Wait()
	crashed := disk.CrashClone(vfs.CrashCloneCfg{})
	check.OK(t, s.Close())
	for _, disk := range []vfs.FS{crashed, disk} {
		padded := slices.ContainsFunc(check.Must(disk.List("/store"))(t), func(name string) bool {
			return strings.HasSuffix(name, ".log") && bytes.HasSuffix(check.Must(store.ReadFile(disk, "/store/"+name))(t), make([]byte, 100<<10))
		})
		check.Equal(t, "a log ends in zeros", padded, true)
		check.Equal(t, "damage", check.Must(store.Verify(storetest.Options(disk)))(t), nil)
		check.Equal(t, "the last value", check.Must(readAll(disk))(t)[string(key("last", "b"))], "last")
	}
}
