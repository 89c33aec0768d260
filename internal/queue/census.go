package queue

import (
	"cmp"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/object"
)

// Traffic counts the messages of a queue since the start of the process.
type Traffic struct{ Puts, Gets, Expired uint64 }

// Plus adds two counts.
func (t Traffic) Plus(other Traffic) Traffic {
	return Traffic{t.Puts + other.Puts, t.Gets + other.Gets, t.Expired + other.Expired}
}

// Tally is one queue in a census.
type Tally struct {
	Definition *object.Definition
	Usage
	Traffic
}

// Dynamic reports whether the queue was made from a model.
func (t Tally) Dynamic() bool { return isDynamic(t.Definition) }

func isDynamic(d *object.Definition) bool {
	kind := d.Text(object.DefinitionType)
	return kind == object.TemporaryDynamic || kind == object.PermanentDynamic
}

func (q *Queue) usage() Usage {
	return Usage{Depth: q.list.Depth() + q.reserved, Readers: q.readers, Writers: q.writers, Uncommitted: q.uncommitted + q.reserved, LastPut: q.lastPut, LastGet: q.lastGet}
}

// Census gives every local queue by name, and the traffic of the dynamic ones that have been deleted, as of one moment.
func (s *Set) Census() (tallies []Tally, departed Traffic) {
	s.store.View(func() {
		tallies, departed = make([]Tally, 0, len(s.queues)), s.departed
		for _, q := range s.queues {
			tallies = append(tallies, Tally{q.definition, q.usage(), q.traffic})
		}
	})
	slices.SortFunc(tallies, func(a, b Tally) int { return cmp.Compare(a.Definition.Name, b.Definition.Name) })
	return tallies, departed
}

// OldestAge is the time since the put of the oldest message that a get could take; 0 if there is none.
func (s *Set) OldestAge(name string) time.Duration {
	if oldest := s.Oldest(name); !oldest.IsZero() {
		return max(0, time.Since(oldest))
	}
	return 0
}
