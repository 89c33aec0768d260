// Package nameset is a set of names that outlives the process.
package nameset

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
)

// Set is safe for concurrent use, and reading it takes no lock.
type Set struct {
	store    *store.Store
	key      []byte
	changing sync.Mutex
	names    atomic.Pointer[[]string] // Sorted.
}

// Open loads the setting of the given name.
func Open(s *store.Store, setting string) (*Set, error) {
	set := &Set{store: s, key: store.SpaceSetting.Key(setting)}
	var stored diskv1.NameSet
	if err := proto.Unmarshal(s.Get(set.key), &stored); err != nil {
		return nil, fmt.Errorf("%w: the setting %s: %w", store.ErrDamaged, setting, err)
	}
	set.names.Store(&stored.Names)
	return set, nil
}

// All returns the names in order. The caller must not change them.
func (s *Set) All() []string { return *s.names.Load() }

// Has reports whether name is in the set.
func (s *Set) Has(name string) bool {
	_, found := slices.BinarySearch(s.All(), name)
	return found
}

// Put adds or removes names, durably.
func (s *Set) Put(present bool, names ...string) {
	s.changing.Lock()
	defer s.changing.Unlock()
	all := slices.DeleteFunc(slices.Clone(s.All()), func(name string) bool { return slices.Contains(names, name) })
	if present {
		all = append(all, names...)
	}
	s.save(all)
}

// Replace makes the set just these names, durably.
func (s *Set) Replace(names []string) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.save(names)
}

func (s *Set) save(names []string) {
	all := slices.Compact(slices.Sorted(slices.Values(names)))
	if slices.Equal(all, s.All()) {
		return
	}
	s.store.Update(func(tx *store.Tx) {
		tx.SetMessage(s.key, &diskv1.NameSet{Names: all})
		tx.Sync()
	}).Wait()
	s.names.Store(&all)
}
