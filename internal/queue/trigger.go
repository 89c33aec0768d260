package queue

import (
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trigger"
)

type triggerState struct {
	puts int // Those that count, since the last look.
	// reconsider is set when messages that were already there may need a program.
	reconsider bool
	last       time.Time
	fired      bool // A depth trigger, whose NOTRIGGER is not yet defined.
}

func (q *Queue) reconsider() {
	q.triggers.reconsider = q.triggered
	q.changed()
}

// monitorArrived makes up for the triggers that nobody was there to take.
func (s *Set) monitorArrived(initiationQueue string) {
	for q := range s.triggered {
		if q.definition.Text(object.InitiationQueue) == initiationQueue {
			q.reconsider()
		}
	}
}

func (s *Set) observe(change catalog.Change) {
	if d := change.After; d == nil || d.Type != object.Process {
		return
	}
	s.store.View(func() {
		for q := range s.triggered {
			if q.definition.Text(object.ProcessName) == change.After.Name {
				q.reconsider()
			}
		}
	})
}

// owed is how many trigger messages the queue's state calls for.
func (q *Queue) owed(puts int, reconsider bool) int {
	d := q.definition
	waiting := q.list.LenFrom(uint8(d.Int(object.TriggerPriority))) - q.uncommitted
	switch kind := d.Text(object.TriggerType); {
	case kind == "EVERY" && puts > 0:
		return puts
	case q.readers > 0 || waiting <= 0:
	case kind == "DEPTH":
		if waiting >= d.Int(object.TriggerDepth) && (puts > 0 || reconsider) {
			return 1
		}
	case reconsider, puts >= waiting:
		return 1
	case puts > 0 && time.Since(q.triggers.last).Milliseconds() >= int64(q.set.catalog.Manager().Int(object.TriggerInterval)):
		return 1
	}
	return 0
}

func (q *Queue) trigger(tx *store.Tx) {
	s, d, t := q.set, q.definition, &q.triggers
	puts, reconsider := t.puts, t.reconsider
	t.puts, t.reconsider = 0, false
	if !q.triggered || t.fired || !d.On(object.Get) {
		return
	}
	initiation, process := s.queues[d.Text(object.InitiationQueue)], s.catalog.Get(object.Processes, d.Text(object.ProcessName))
	if initiation == nil || initiation.readers == 0 || process == nil {
		return
	}
	for range q.owed(puts, reconsider) {
		sent := Announce(s, tx, initiation.definition.Name, trigger.Format, trigger.Message{
			Manager: s.catalog.Manager().Name, Queue: d.Name, Process: process.Name, TriggerData: d.Text(object.TriggerData),
			Application: process.Text(object.ApplicationID), EnvironmentData: process.Text(object.EnvironmentData), UserData: process.Text(object.UserData),
		})
		if t.last, t.fired = time.Now(), sent && d.Text(object.TriggerType) == "DEPTH"; t.fired {
			s.Fired.Ring()
		}
	}
}

// Disarm defines NOTRIGGER on the queues whose depth trigger has fired. That cannot be done under the store's lock.
func (s *Set) Disarm() {
	fired := map[string]*object.Definition{}
	s.store.View(func() {
		for q := range s.triggered {
			if q.triggers.fired {
				fired[q.definition.Name] = q.definition
			}
		}
	})
	for name, then := range fired {
		_ = s.catalog.Edit(object.Queues, name, func(now *object.Definition) (catalog.Change, error) {
			if now != then {
				return catalog.Change{}, reason.Errorf(reason.InUse, "queue %s has been armed again meanwhile", name)
			}
			return catalog.Change{After: now.With(name, object.Flag(object.Trigger, false))}, nil
		})
	}
}
