// Package upkeep does a queue manager's own work on its queues: it discards what has expired,
// gives disk space back, and moves the messages that need routing: arrivals, reports, copies and those that are stuck.
package upkeep

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/trace"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	sweepInterval   = 500 * time.Millisecond
	retryInterval   = time.Second
	reclaimInterval = 2 * time.Second
	forwardBatch    = 64
)

// Upkeep has the parts that it works on.
type Upkeep struct {
	Store      *store.Store
	Spool      *spool.Spool
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Delivery   *transmit.Delivery
	Dispatcher *dispatch.Dispatcher
	Tracer     *trace.Tracer
	Log        *slog.Logger

	stuck trouble.Note
}

// Start returns a function that stops the work, and waits for it.
func (u *Upkeep) Start() (stop func(), err error) {
	reader, err := u.Queues.OpenReader(object.ForwardingQueue, queue.Exclusive)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() {
		for u.Queues.Fired.Wait(ctx, sweepInterval) {
			u.Queues.Disarm()
			u.sweep(ctx)
		}
	})
	workers.Go(func() { u.reclaim(ctx) })
	workers.Go(func() { u.Delivery.Run(ctx, u.Dispatcher.Onward) })
	workers.Go(func() { u.Dispatcher.Reroute(ctx) })
	workers.Go(func() { u.Dispatcher.FollowReaders(ctx) })
	workers.Go(func() { u.Tracer.Run(ctx, u.Dispatcher) })
	workers.Go(func() { u.forward(ctx, reader) })
	return func() {
		cancel()
		workers.Wait()
	}, nil
}

// Problems says what holds up the forwarding queue.
func (u *Upkeep) Problems() []string { return trouble.Texts(&u.stuck) }

func (u *Upkeep) sweep(ctx context.Context) {
	var sweep *spool.Sweep
	u.Store.View(func() { sweep = u.Spool.Sweep(time.Now()) })
	for more := true; more && ctx.Err() == nil; {
		u.Store.Update(func(tx *store.Tx) {
			more = sweep.Step(tx, u.Outbox.Disputes, func(entry *spool.Entry) { u.expire(tx, entry) })
		}).Wait()
	}
}

// reclaim asks for the space of queues that have given up much and come to rest. On a disk that is short it asks
// for all that there may be: once after the start, which has forgotten what went before, and then after each removal.
func (u *Upkeep) reclaim(ctx context.Context) {
	var (
		exhausted bool
		asOf      uint64
	)
	for wake.Sleep(ctx, reclaimInterval) {
		var spans []spool.Span
		u.Store.View(func() {
			spans = u.Spool.Reclaimable()
			if exhausted = exhausted && asOf == u.Spool.Removals(); u.Store.Pressed() && !exhausted {
				spans, exhausted, asOf = u.Spool.Vacant(), true, u.Spool.Removals()
			}
		})
		if len(spans) > 0 {
			u.Store.Update(func(*store.Tx) {}).Wait() // Pebble has yet to see the last removals.
		}
		for _, span := range spans {
			exhausted = u.Store.Compact(ctx, span.Start, span.End) && exhausted
		}
	}
}

func (u *Upkeep) expire(tx *store.Tx, entry *spool.Entry) {
	message := entry.Read()
	switch purpose := entry.List().Purpose(); {
	case purpose.GetOutbound() != nil:
		message = descriptor.Unwrap(message)
		u.Outbox.Expire(tx, entry)
	case purpose.GetHeldFor() != nil:
		message = descriptor.Unwrap(message)
		u.Delivery.Expire(tx, entry)
	default:
		u.Queues.Expire(tx, entry)
	}
	u.Queues.ReportExpiry(tx, message)
}

// forward moves each message in a unit of work. After a failure it goes one at a time, so that all before that one move.
func (u *Upkeep) forward(ctx context.Context, reader *queue.Reader) {
	work := u.Queues.NewWork(func() int { return math.MaxInt })
	for limit := forwardBatch; ctx.Err() == nil; {
		unit := work.Begin()
		messages, err := reader.Get(ctx, unit, nil, limit)
		for _, m := range messages {
			if err == nil {
				err = u.stage(ctx, unit, m)
			}
		}
		if err == nil {
			u.Store.Update(unit.Commit)
			u.stuck.Clear()
			limit = min(2*limit, forwardBatch)
			continue
		}
		if unit.Abandon(); len(messages) <= 1 && ctx.Err() == nil {
			u.stuck.Set(u.Log, fmt.Sprintf("messages wait on %s: %v", object.ForwardingQueue, err))
			wake.Sleep(ctx, retryInterval)
		}
		limit = 1
	}
}

func (u *Upkeep) stage(ctx context.Context, unit *queue.Unit, m *clusqv1.Message) error {
	put := func(queueName, manager string) error {
		parcel, err := u.Dispatcher.Forward(ctx, queueName, manager, m)
		if err == nil {
			u.Store.View(func() { err = unit.Stage(parcel) })
		}
		return err
	}
	to := m.GetForward()
	m.Forward = nil
	err := put(to.GetQueue(), to.GetQueueManager())
	switch code := reason.Of(err); {
	case err == nil || to.GetBestEffort():
		return nil
	case code == reason.ClusterResolution || code == reason.NoSpace || code == reason.ResourceProblem:
		return err
	}
	manager := u.Catalog.Manager()
	m.DeadLetter = &clusqv1.DeadLetter{Reason: reason.Of(err), Queue: to.GetQueue(), QueueManager: to.GetQueueManager(), UnixNanos: time.Now().UnixNano()}
	if put(manager.Text(object.DeadLetterQueue), manager.Name) != nil {
		return fmt.Errorf("%w; and no dead-letter queue takes it (see DEADQ)", err)
	}
	return nil
}
