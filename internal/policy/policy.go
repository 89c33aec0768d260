// Package policy keeps a queue manager's authority records and channel authentication rules.
package policy

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/chlauth"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
)

// maxRecords bounds the authority records, which are all in memory.
const maxRecords = 200_000

// Policy is safe for concurrent use. A change acts once it is on disk.
type Policy struct {
	store   *store.Store
	editing sync.Mutex
	rules   atomic.Pointer[chlauth.Rules]

	mu      sync.RWMutex
	records authrec.Table
}

// Open loads what is stored. Each entry is a diskv1.Definition, whose name is the profile.
func Open(s *store.Store) (*Policy, error) {
	p := &Policy{store: s}
	var rules []*chlauth.Rule
	load := func(space store.Space, take func(*diskv1.Definition) error) error {
		return s.Each(space.Key(), func(_, value []byte) error {
			var stored diskv1.Definition
			if err := proto.Unmarshal(value, &stored); err != nil {
				return err
			}
			return take(&stored)
		})
	}
	if err := load(store.SpaceAuthority, p.loadRecord); err != nil {
		return nil, fmt.Errorf("load the authority records: %w", err)
	}
	err := load(store.SpaceChannelRule, func(stored *diskv1.Definition) error {
		r := chlauth.New(stored.GetName(), chlauth.Type(stored.GetType()))
		for _, value := range stored.GetAttributes() {
			if err := r.Set(object.Keyword(value.GetName()), chlauth.Items(value)); err != nil {
				return fmt.Errorf("load the channel authentication records: %w", err)
			}
		}
		rules = append(rules, r)
		return nil
	})
	p.rules.Store(new(chlauth.Sorted(rules)))
	return p, err
}

func (p *Policy) loadRecord(stored *diskv1.Definition) error {
	r := authrec.Record{Key: authrec.Key{Kind: authrec.Kind(stored.GetType()), Profile: stored.GetName()}}
	for _, value := range stored.GetAttributes() {
		if value.GetList() == nil {
			r.Entity = authrec.Entity{Name: value.GetText(), Group: value.GetName() == "GROUP"}
		}
		for _, word := range value.GetList().GetItems() {
			rights, _, known := r.Kind.Parse(word)
			r.Rights |= rights
			if !known {
				return fmt.Errorf("unknown authority %q", word)
			}
		}
	}
	p.records.Put(r)
	return nil
}

func recordKey(key authrec.Key) []byte {
	return store.SpaceAuthority.Key(string(key.Kind), key.Profile, key.Entity.Keyword(), key.Entity.Name)
}

// Grant takes authorities from each record, then adds others. It makes the records that are missing.
func (p *Policy) Grant(keys []authrec.Key, add, remove authrec.Rights) error {
	p.editing.Lock()
	defer p.editing.Unlock()
	records, count := make([]authrec.Record, len(keys)), p.records.Len()
	for i, key := range keys {
		held, exists := p.records.Get(key)
		records[i] = (authrec.Record{Key: key, Rights: held&^remove | add})
		if !exists {
			count++
		}
	}
	if count > maxRecords {
		return reason.Errorf(reason.ResourceProblem, "there may be %d authority records; delete some, and use groups and generic profiles", maxRecords)
	}
	p.store.Update(func(tx *store.Tx) {
		tx.Sync()
		for _, r := range records {
			values := []object.Value{object.Text(object.Keyword(r.Entity.Keyword()), r.Entity.Name), object.List("AUTHLIST", r.Rights.Words()...)}
			tx.SetMessage(recordKey(r.Key), &diskv1.Definition{Type: string(r.Kind), Name: r.Profile, Attributes: values})
		}
	}).Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range records {
		p.records.Put(r)
	}
	return nil
}

// Delete removes all of the records, or none if one is missing and must not be.
func (p *Policy) Delete(keys []authrec.Key, mayBeAbsent bool) error {
	p.editing.Lock()
	defer p.editing.Unlock()
	for _, key := range keys {
		if _, exists := p.records.Get(key); !exists && !mayBeAbsent {
			return reason.Errorf(reason.UnknownObject, "authority record of %v for the %s profile %s not found; DISPLAY AUTHREC lists them", key.Entity.Parameter(), key.Kind, key.Profile)
		}
	}
	p.store.Update(func(tx *store.Tx) {
		tx.Sync()
		for _, key := range keys {
			tx.Delete(recordKey(key))
		}
	}).Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range keys {
		p.records.Delete(key)
	}
	return nil
}

// Forget deletes the records whose profile is exactly a deleted object, so that a new one of its name does not inherit them.
func (p *Policy) Forget(kind authrec.Kind, objectName string) error {
	var keys []authrec.Key
	p.Read(func(t *authrec.Table) { keys = t.Naming(kind, objectName) })
	if keys == nil {
		return nil
	}
	return p.Delete(keys, true)
}

// Read runs fn on the authority records, which it must not change.
func (p *Policy) Read(fn func(*authrec.Table)) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	fn(&p.records)
}

// Records returns every authority record, in order.
func (p *Policy) Records() (all []authrec.Record) {
	p.Read(func(t *authrec.Table) { all = t.All() })
	return all
}

// Rules returns the channel authentication rules.
func (p *Policy) Rules() chlauth.Rules { return *p.rules.Load() }

// SetRule carries out SET CHLAUTH. It takes over the rule.
func (p *Policy) SetRule(action chlauth.Action, rule *chlauth.Rule) error {
	p.editing.Lock()
	defer p.editing.Unlock()
	before := p.Rules()
	after, err := before.Apply(action, rule)
	if err != nil {
		return err
	}
	unconcerned := func(r *chlauth.Rule) bool { return r.Profile != rule.Profile || r.Type != rule.Type }
	gone := slices.DeleteFunc(slices.Clone(before), unconcerned)
	come := slices.DeleteFunc(slices.Clone(after), unconcerned)
	p.store.Update(func(tx *store.Tx) {
		tx.Sync()
		for _, r := range gone {
			if !slices.Contains(come, r) {
				tx.Delete(store.SpaceChannelRule.Key(r.Key()))
			}
		}
		for _, r := range come {
			if !slices.Contains(gone, r) {
				tx.SetMessage(store.SpaceChannelRule.Key(r.Key()), &diskv1.Definition{Type: string(r.Type), Name: r.Profile, Attributes: r.Values()[1:]})
			}
		}
	}).Wait()
	p.rules.Store(&after)
	return nil
}

// Dump returns the commands that make the same policy in another queue manager, one to a string.
func (p *Policy) Dump() (commands []string) {
	for _, r := range p.Rules() {
		commands = append(commands, fmt.Sprintf("SET %v ACTION(REPLACE)", r))
	}
	for _, r := range p.Records() {
		commands = append(commands, r.String())
	}
	return commands
}
