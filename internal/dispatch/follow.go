package dispatch

import (
	"context"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

const (
	followInterval = 250 * time.Millisecond
	// An instance keeps its messages until it has had no reader for this long, so that a reader can restart.
	desertedAfter = time.Second
	// No more is moved toward a channel while this many messages wait for it.
	maxFollowingBacklog = 1024
)

// deserted is a local instance with CLWLREAD(YES) and no reader.
type deserted struct {
	since time.Time
	// The sieve has passed the messages that stay under the conditions in view.
	sieve *queue.Sieve
	view  string
}

// redefined is the queues whose CLWLREAD may have changed since the last round. It is safe for concurrent use.
type redefined struct {
	mu    sync.Mutex
	names []string
}

func (r *redefined) observe(change catalog.Change) {
	if followsReaders(change.Before) != followsReaders(change.After) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.names = append(r.names, change.Subject().Name)
	}
}

func (r *redefined) take() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	names := r.names
	r.names = nil
	return names
}

// followsReaders takes a definition that may be nil.
func followsReaders(d *object.Definition) bool { return d != nil && d.On(object.WorkloadReaders) }

// FollowReaders moves unbound messages from local instances that nobody reads to instances that somebody does, until ctx ends.
// Only its first round looks at every queue.
func (d *Dispatcher) FollowReaders(ctx context.Context) {
	var changes redefined
	d.config.Catalog.Observe(changes.observe)
	following := map[string]*deserted{} // Nil for an instance that is being read.
	d.reviewFollowing(following, d.config.Catalog.Names(object.Queues))
	for busy := false; busy && ctx.Err() == nil || wake.Sleep(ctx, followInterval); {
		d.reviewFollowing(following, changes.take())
		busy = false
		for queueName, instance := range following {
			switch {
			case !d.config.Demand.Deserted(queueName):
				following[queueName] = nil
			case instance == nil:
				following[queueName] = &deserted{since: time.Now()}
			case time.Since(instance.since) >= desertedAfter && d.hasMessagesToShare(queueName):
				busy = d.evacuate(ctx, queueName, instance) || busy
			}
		}
	}
}

func (d *Dispatcher) reviewFollowing(following map[string]*deserted, queueNames []string) {
	for _, queueName := range queueNames {
		if followsReaders(d.config.Catalog.Get(object.Queues, queueName)) {
			following[queueName] = nil
		} else {
			delete(following, queueName)
		}
	}
}

func (d *Dispatcher) hasMessagesToShare(queueName string) bool {
	return d.config.Queues.Usage(queueName).Depth > 0 && d.isClusterQueue(d.config.Catalog.Get(object.Queues, queueName))
}

// evacuate takes one step, and reports whether there is more to do at once.
func (d *Dispatcher) evacuate(ctx context.Context, queueName string, instance *deserted) bool {
	p, err := d.plan(ctx, target{routing.Name{Queue: queueName}, resolved}, nil)
	if err != nil {
		return false
	}
	candidates, readers := d.survey(p), map[*route]bool{}
	for i, r := range p.routes {
		if c := &candidates[i]; c.RemovedBy == routing.NoRule && !r.local && flows(*c) && d.demand(r) == peerv1.Demand_DEMAND_READ {
			readers[r] = true
			if d.config.Outbox.Waiting(r.lane) >= maxFollowingBacklog {
				return false
			}
		} else {
			c.Demand = routing.Unread // For the fingerprint.
		}
	}
	if len(readers) == 0 {
		return false
	}
	if view := fingerprint(p, candidates); view != instance.view {
		instance.sieve, instance.view = d.config.Queues.NewSieve(queueName), view
	}
	stays := false
	more, _ := instance.sieve.Pass(func(message []byte) bool { return descriptor.Read(message).Unbound }, func(m *clusqv1.Message) queue.Move {
		if m.GetDeadLetter() != nil {
			return queue.Move{Stay: true} // It was unbound for another queue.
		}
		if m.GetReports() != nil {
			m.Reports.Arrival = clusqv1.ReportData_REPORT_DATA_UNSPECIFIED // That has been sent.
		}
		if r, _, _ := d.choose(p, choice{message: m}); readers[r] {
			if parcel, err := d.pack(course{plan: p, route: r}, m, fromStore, trail{}); err == nil {
				return queue.Move{Parcel: parcel, Done: func(err error) { stays = stays || err != nil }}
			}
		}
		stays = true
		return queue.Move{Stay: true}
	})
	if !more {
		instance.sieve.Rewind()
	}
	return more && !stays
}
