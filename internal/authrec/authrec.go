// Package authrec is authority records, and what they allow. It does no I/O and takes no lock.
package authrec

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/wildcard"
)

const (
	// Self is the profile of the queue manager.
	Self = "self"
	// Class is the profile whose CRT lets an object of any name be made.
	Class = "@class"
)

// Entity is a user or a group.
type Entity struct {
	Name  string
	Group bool
}

// Keyword is how MQSC introduces the entity.
func (e Entity) Keyword() string {
	if e.Group {
		return "GROUP"
	}
	return "PRINCIPAL"
}

// Parameter is the entity as MQSC names it.
func (e Entity) Parameter() mqsc.Parameter {
	return mqsc.Parameter{Keyword: e.Keyword(), Values: []string{e.Name}}
}

// Key identifies a record.
type Key struct {
	Kind    Kind
	Profile string
	Entity  Entity
}

// Record gives an entity its authorities over the objects that a profile covers.
// One with none still hides the entity's less specific records.
type Record struct {
	Key
	Rights Rights
}

// String is the command that makes the record.
func (r Record) String() string {
	return fmt.Sprintf("SET AUTHREC %v OBJTYPE(%s) %v AUTHADD(%v)", mqsc.Parameter{Keyword: "PROFILE", Values: []string{r.Profile}}, r.Kind, r.Entity.Parameter(), r.Rights)
}

// CheckProfile refuses a profile that could match no object.
func CheckProfile(profile string) error {
	if profile == Class {
		return nil
	}
	if err := name.Check(strings.NewReplacer("*", "_", "?", "_").Replace(profile), name.MaxLength); err != nil {
		return fmt.Errorf("the profile %.60q is not 1 to %d of A-Z, a-z, 0-9, . _ / %% and the wildcards ? * **", profile, name.MaxLength)
	}
	if doubles := strings.Count(profile, "**"); doubles > 1 || doubles == 1 && !slices.Contains(strings.Split(profile, "."), "**") {
		return fmt.Errorf("in the profile %q, ** may stand once, and only as a whole part between full stops, as in APP.**", profile)
	}
	return nil
}

// Covers reports whether the record's profile matches an object's name.
func (k Key) Covers(object string) bool { return wildcard.MatchProfile(k.Profile, object) }

type holder struct {
	kind   Kind
	entity Entity
}

// holdings is one entity's records for one kind.
type holdings struct {
	byProfile map[string]Rights
	generic   []string // The most specific first.
}

// Table is a set of records. The zero value is empty.
type Table struct {
	holders map[holder]*holdings
	count   int
}

// Len is the number of records.
func (t *Table) Len() int { return t.count }

// Get returns the authorities of one record.
func (t *Table) Get(key Key) (rights Rights, exists bool) {
	if h := t.holders[holder{key.Kind, key.Entity}]; h != nil {
		rights, exists = h.byProfile[key.Profile]
	}
	return rights, exists
}

// Put adds or replaces a record.
func (t *Table) Put(r Record) {
	if t.holders == nil {
		t.holders = map[holder]*holdings{}
	}
	h := cmp.Or(t.holders[holder{r.Kind, r.Entity}], &holdings{byProfile: map[string]Rights{}})
	t.holders[holder{r.Kind, r.Entity}] = h
	if _, exists := h.byProfile[r.Profile]; !exists {
		t.count++
		if wildcard.Generic(r.Profile) {
			at, _ := slices.BinarySearchFunc(h.generic, r.Profile, wildcard.Compare)
			h.generic = slices.Insert(h.generic, at, r.Profile)
		}
	}
	h.byProfile[r.Profile] = r.Rights
}

// Delete removes a record, if it is there.
func (t *Table) Delete(key Key) {
	if _, exists := t.Get(key); !exists {
		return
	}
	h := t.holders[holder{key.Kind, key.Entity}]
	t.count--
	h.generic = slices.DeleteFunc(h.generic, func(profile string) bool { return profile == key.Profile })
	delete(h.byProfile, key.Profile)
	if len(h.byProfile) == 0 {
		delete(t.holders, holder{key.Kind, key.Entity})
	}
}

// Naming returns the keys of the records that have exactly this profile.
func (t *Table) Naming(kind Kind, profile string) (keys []Key) {
	for who, h := range t.holders {
		if _, exists := h.byProfile[profile]; exists && who.kind == kind {
			keys = append(keys, Key{kind, profile, who.entity})
		}
	}
	return keys
}

// All returns the records by kind, profile and entity.
func (t *Table) All() []Record {
	all := make([]Record, 0, t.count)
	for who, h := range t.holders {
		for profile := range maps.Keys(h.byProfile) {
			all = append(all, Record{Key{who.kind, profile, who.entity}, h.byProfile[profile]})
		}
	}
	slices.SortFunc(all, func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Profile, b.Profile), cmp.Compare(a.Entity.Name, b.Entity.Name), cmp.Compare(a.Entity.Keyword(), b.Entity.Keyword()))
	})
	return all
}

// Deciding returns the entity's most specific record for an object, which alone counts.
func (t *Table) Deciding(entity Entity, kind Kind, object string) (Record, bool) {
	h := t.holders[holder{kind, entity}]
	if h == nil {
		return Record{}, false
	}
	if rights, exists := h.byProfile[object]; exists {
		return Record{Key{kind, object, entity}, rights}, true
	}
	for _, profile := range h.generic {
		if wildcard.MatchProfile(profile, object) {
			return Record{Key{kind, profile, entity}, h.byProfile[profile]}, true
		}
	}
	return Record{}, false
}

// Held returns all that the entities may do with an object between them.
func (t *Table) Held(entities []Entity, kind Kind, object string) (held Rights) {
	for _, entity := range entities {
		deciding, _ := t.Deciding(entity, kind, object)
		class, _ := t.Get(Key{kind, Class, entity})
		held |= deciding.Rights | class&Create
	}
	return held
}
