package transmit

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	// A courier may wait for a repository, so several run at once, each for one name.
	maxCouriers = 32
	// One errand takes at most this many messages, or up to the one that reaches this many bytes.
	maxErrand      = 512
	maxErrandBytes = 1 << 20
	// A message that waits is routed again at least this often.
	retryInterval = 500 * time.Millisecond
	// A message that waits for less than this is not worth a line: its queue is being read.
	logAfter = 5 * time.Second
	forever  = 999999999
)

// Router chooses where a message that has arrived goes next. It may wait for a repository.
type Router func(ctx context.Context, arrived *peerv1.Envelope) (queue.Parcel, error)

// Run delivers held messages until ctx ends.
func (d *Delivery) Run(ctx context.Context, route Router) {
	var couriers sync.WaitGroup
	defer couriers.Wait()
	running := 0 // Guarded by the store's lock.
	for pause := time.Duration(0); d.work.Wait(ctx, pause); {
		pause = time.Hour
		d.store.View(func() {
			for _, h := range d.held {
				if wait := time.Until(h.retryAt); wait > 0 {
					pause = min(pause, wait)
				} else if !h.busy && running < maxCouriers && (h.list.Len() == 0 || h.list.Peek() != nil) {
					taken := h.take()
					running++
					couriers.Go(func() {
						d.errand(ctx, h, taken, route)
						d.store.View(func() { h.busy, running = false, running-1 })
						d.work.Ring()
					})
				}
			}
		})
	}
}

func (h *holding) take() (taken []*spool.Entry) {
	h.busy, h.retryAt, h.parcel = true, time.Time{}, nil
	for size := 0; len(taken) < h.limit && size < maxErrandBytes; {
		entry := h.list.Peek()
		if entry == nil {
			break
		}
		entry.Take()
		taken, size = append(taken, entry), size+entry.Size()
	}
	return taken
}

type routed struct {
	envelope *peerv1.Envelope
	parcel   queue.Parcel
	err      error
}

func (d *Delivery) errand(ctx context.Context, h *holding, taken []*spool.Entry, route Router) {
	var all []routed
	for _, entry := range taken {
		r := routed{envelope: &peerv1.Envelope{}}
		if err := proto.Unmarshal(entry.Read(), r.envelope); err != nil {
			d.store.Damaged(fmt.Errorf("a message held for %v cannot be decoded: %w", h.to, err))
		}
		if refusal := r.envelope.GetArrival().GetRefusal(); refusal != "" {
			r.err = reason.Errorf(reason.NotAuthorized, "%s", refusal)
		} else if r.parcel, r.err = route(ctx, r.envelope); ctx.Err() != nil {
			break
		}
		if all = append(all, r); passes(r.err) {
			break
		}
	}
	var stuck error
	d.store.Update(func(tx *store.Tx) {
		d.landing[h.to]++
		tx.After(func() {
			if d.landing[h.to]--; d.landing[h.to] == 0 {
				delete(d.landing, h.to)
			}
		})
		placed := 0
		for h.cause = nil; placed < len(all) && d.place(tx, h, taken[placed], all[placed]); placed++ {
			taken[placed].Remove(tx)
		}
		for _, entry := range taken[placed:] {
			entry.Release()
		}
		h.limit = min(2*placed+1, maxErrand)
		if d.held[h.to] == h {
			d.dropIfEmpty(tx, h)
		}
		if time.Since(h.since) >= logAfter {
			stuck = h.cause
		}
	})
	if stuck != nil {
		h.told.Set(d.log, fmt.Sprintf("messages have arrived for %v, and must wait: %s", h.to, reason.Failure(stuck).GetCause()))
	}
}

// passes is true of the refusals that time may cure.
func passes(err error) bool {
	switch reason.Of(err) {
	case reason.QueueFull, reason.PutInhibited, reason.ClusterPutInhibited, reason.ClusterResolution, reason.ResourceProblem, reason.QueueDeleted:
		return true
	}
	return false
}

// place delivers a message or disposes of it, and otherwise has it wait.
func (d *Delivery) place(tx *store.Tx, h *holding, entry *spool.Entry, r routed) bool {
	err := r.err
	if err == nil {
		if err = r.parcel.Admit(); err == nil {
			r.parcel.Store(tx)
			return true
		}
	}
	now, receiver := time.Now(), cmp.Or(d.catalog.Get(object.Channels, r.envelope.GetArrival().GetChannel()), object.New(object.Receiver, ""))
	if receiver.Type.Attribute(object.MessageRetries) == nil { // The name has since been given to a sender.
		receiver = object.New(object.Receiver, "")
	}
	if arrival := entry.Ref().GetArrival(); h.refused != arrival {
		h.refused, h.since = arrival, now
	}
	left := retryInterval
	if retries := receiver.Int(object.MessageRetries); retries != forever {
		left = h.since.Add(patience(retries, receiver.Int(object.MessageRetryTimer))).Sub(now)
	}
	if left <= 0 || !passes(err) {
		if err = d.queues.Reject(tx, r.envelope.GetMessage(), h.to, err, receiver.On(object.UseDeadLetters)); err == nil {
			return true
		}
		left = retryInterval
	}
	h.cause, h.parcel, h.retryAt = err, r.parcel, now.Add(min(left, retryInterval))
	return false
}

func patience(retries, millis int) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	return time.Duration(min(int64(retries)*int64(millis), century.Milliseconds())) * time.Millisecond
}
