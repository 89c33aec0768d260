// Package catalog keeps a queue manager's definitions.
package catalog

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
)

// maxPerFamily bounds the definitions, which are all in memory.
const maxPerFamily = 100_000

// maxGroup bounds the changes that share a sync.
const maxGroup = 256

// Change is one object's step. Before is nil for a new object, After for a deleted one.
type Change struct {
	Before, After *object.Definition
	// Purge lets a queue be deleted with its messages.
	Purge bool
	// Force lets it be deleted while it is open.
	Force bool
	// Grouped lets it share a sync with later changes. Edit may then return before it is on disk, so Flush before confirming it.
	Grouped bool
}

// Subject is the object that changes.
func (c Change) Subject() *object.Definition { return cmp.Or(c.After, c.Before) }

// Catalog is safe for concurrent use.
type Catalog struct {
	// Certified is true under --certs. It is set before the catalog is shared.
	Certified bool

	store   *store.Store
	manager string

	editing   sync.Mutex // Held through each whole change, observers included.
	enact     func(*store.Tx, Change) error
	observers []func(Change)
	// unflushed are in effect, but not known to be on disk, and so not yet observed.
	unflushed []Change

	mu         sync.RWMutex
	families   map[object.Family]map[string]*object.Definition
	generation atomic.Uint64
}

// Open loads the definitions. A new store gets the initial ones.
func Open(s *store.Store, manager string) (*Catalog, error) {
	c := &Catalog{store: s, manager: manager, families: map[object.Family]map[string]*object.Definition{}}
	for _, t := range object.Types {
		c.families[t.Family] = map[string]*object.Definition{}
	}
	err := s.Each(store.SpaceDefinition.Key(), func(_, value []byte) error {
		var stored diskv1.Definition
		if err := proto.Unmarshal(value, &stored); err != nil {
			return err
		}
		t := object.TypeNamed(stored.GetType())
		if t == nil {
			return fmt.Errorf("unknown object type %q", stored.GetType())
		}
		d := object.New(t, stored.GetName(), stored.GetAttributes()...)
		d.Created, d.Altered = time.Unix(stored.GetCreatedUnixSeconds(), 0), time.Unix(stored.GetAlteredUnixSeconds(), 0)
		c.families[t.Family][d.Name] = d
		return nil
	})
	if err != nil {
		return nil, err
	}
	if c.Manager() == nil {
		s.Update(func(tx *store.Tx) {
			tx.Sync()
			for _, definition := range object.Initial(manager) {
				definition = stamped(nil, definition)
				write(tx, Change{After: definition})
				c.families[definition.Type.Family][definition.Name] = definition
			}
		}).Wait()
	}
	return c, nil
}

// Enact sets the function that carries out each change within its transaction.
// That function may refuse a change, before it has written anything. Call Enact before the catalog is shared.
func (c *Catalog) Enact(enact func(*store.Tx, Change) error) { c.enact = enact }

// Observe adds a function that is told of each change, in order, once it is on disk.
func (c *Catalog) Observe(observer func(Change)) {
	c.editing.Lock()
	defer c.editing.Unlock()
	c.observers = append(c.observers, observer)
}

// Generation rises with every change.
func (c *Catalog) Generation() uint64 { return c.generation.Load() }

// Manager returns the queue manager's own attributes.
func (c *Catalog) Manager() *object.Definition { return c.Get(object.Managers, c.manager) }

// Get returns a definition, or nil.
func (c *Catalog) Get(family object.Family, name string) *object.Definition {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.families[family][name]
}

// Template returns what new objects of a type take their attributes from.
func (c *Catalog) Template(t *object.Type) *object.Definition {
	if d := c.Get(t.Family, t.Template); d != nil && d.Type == t {
		return d
	}
	return object.New(t, t.Template)
}

// Match returns the definitions that pattern covers, by name.
func (c *Catalog) Match(family object.Family, pattern name.Pattern) []*object.Definition {
	if !pattern.Generic() {
		if definition := c.Get(family, string(pattern)); definition != nil {
			return []*object.Definition{definition}
		}
		return nil
	}
	c.mu.RLock()
	all := slices.Collect(maps.Values(c.families[family]))
	c.mu.RUnlock()
	all = slices.DeleteFunc(all, func(d *object.Definition) bool { return !pattern.Matches(d.Name) })
	slices.SortFunc(all, func(a, b *object.Definition) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// Snapshot returns every definition, as of one moment.
func (c *Catalog) Snapshot() map[object.Family]map[string]*object.Definition {
	c.mu.RLock()
	defer c.mu.RUnlock()
	families := maps.Clone(c.families)
	for family, definitions := range families {
		families[family] = maps.Clone(definitions)
	}
	return families
}

// Names returns the names in a family, in no order.
func (c *Catalog) Names(family object.Family) []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Collect(maps.Keys(c.families[family]))
}

// Clusters returns the clusters that d names in single, or else in the namelist that it names in list.
func (c *Catalog) Clusters(d *object.Definition, single, list object.Keyword) []string {
	if d.IsTemplate() {
		return nil
	}
	if cluster := d.Text(single); cluster != "" {
		return []string{cluster}
	}
	if namelist := c.Get(object.Namelists, d.Text(list)); namelist != nil {
		return slices.Compact(slices.Sorted(slices.Values(namelist.List(object.Names))))
	}
	return nil
}

// Edit changes one object durably. decide is given its definition, or nil, and
// returns the change without Before; no other change can come between the two.
func (c *Catalog) Edit(family object.Family, name string, decide func(before *object.Definition) (Change, error)) error {
	c.editing.Lock()
	defer c.editing.Unlock()
	before := c.Get(family, name)
	change, err := decide(before)
	change.Before = before
	if err != nil || change.Subject() == nil {
		return err
	}
	if change.After != nil {
		if err := change.After.Validate(); err != nil {
			return err
		}
		change.After = stamped(before, change.After)
	}
	if before == nil && len(c.families[family]) >= maxPerFamily {
		return reason.Errorf(reason.ResourceProblem, "there are already %d %ss, the most allowed; delete some", maxPerFamily, family)
	}
	grouped := change.mayGroup() && len(c.unflushed) < maxGroup
	if !grouped {
		c.flush()
	}
	committed := c.store.Update(func(tx *store.Tx) {
		if err = c.enact(tx, change); err != nil {
			return
		}
		write(tx, change)
		if !grouped {
			tx.Sync()
		}
	})
	if !grouped {
		committed.Wait()
	}
	if err != nil {
		return err
	}
	c.mu.Lock()
	if change.After == nil {
		delete(c.families[family], name)
	} else {
		c.families[family][name] = change.After
	}
	c.mu.Unlock()
	c.generation.Add(1)
	if grouped {
		c.unflushed = append(c.unflushed, change)
	} else {
		c.announce(change)
	}
	return nil
}

// mayGroup is true only where no message depends on the observers. A put to such a queue is committed after its definition.
func (c Change) mayGroup() bool {
	return c.Grouped && c.After != nil && c.After.Type.Family == object.Queues && !c.After.IsTransmissionQueue() && !c.Before.IsTransmissionQueue()
}

func (c *Catalog) announce(change Change) {
	for _, observe := range c.observers {
		observe(change)
	}
}

// Flush returns once every grouped change is on disk, and has been observed.
func (c *Catalog) Flush() {
	c.editing.Lock()
	defer c.editing.Unlock()
	c.flush()
}

func (c *Catalog) flush() {
	if len(c.unflushed) == 0 {
		return
	}
	c.store.Update((*store.Tx).Sync).Wait()
	for _, change := range c.unflushed {
		c.announce(change)
	}
	c.unflushed = nil
}

// stamped returns a copy of after that has its dates.
func stamped(before, after *object.Definition) *object.Definition {
	dated := *after
	dated.Altered = time.Now()
	dated.Created = dated.Altered
	if before != nil {
		dated.Created = before.Created
	}
	return &dated
}

func write(tx *store.Tx, change Change) {
	d := change.Subject()
	key := store.SpaceDefinition.Key(string(d.Type.Family), d.Name)
	if change.After == nil {
		tx.Delete(key)
		return
	}
	tx.SetMessage(key, &diskv1.Definition{
		Type: d.Type.Keyword, Name: d.Name, Attributes: d.Explicit(), CreatedUnixSeconds: d.Created.Unix(), AlteredUnixSeconds: d.Altered.Unix(),
	})
}
