// Package load drives producers and consumers of any broker, checks every message, and times it.
package load

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clusq/clusq/internal/wake"
)

// Producer starts a put, and returns the wait for its confirmation. The body is reused after that.
type Producer func(ctx context.Context, body []byte) (confirmed func(context.Context) error, err error)

// Consumer gives take each message, and acknowledges it unless take fails. When ctx ends it completes its acknowledgements.
type Consumer func(ctx context.Context, take func(body []byte) error) error

// Plan is a load. It ends at Count or after Duration, whichever is set and comes first.
type Plan struct {
	Size int
	// Window is how many puts each producer may have unconfirmed.
	Window int
	// Backlog is how many messages may have been put and not yet consumed.
	Backlog int
	// Rate is messages a second from all producers together; 0 is as fast as they can.
	Rate     int
	Count    int64
	Duration time.Duration
	// Patience is how long messages may be outstanding with none arriving.
	Patience time.Duration
	// Stop ends the puts early, when it is closed. What has been put is still waited for.
	Stop <-chan struct{}
}

// DefaultBacklog is 10,000 messages, or fewer where those would exceed 64 MiB.
func DefaultBacklog(size int) int { return min(10_000, max(2, 64<<20/max(1, size))) }

// Progress is the counts so far. A put counts from when it is sent.
type Progress struct {
	Elapsed       time.Duration
	Put, Consumed int64
}

type run struct {
	Plan
	*tally
	began  time.Time
	room   chan struct{} // Holds a token for each message of the backlog.
	issued atomic.Int64
	sent   atomic.Int64
}

// Run returns once every message has been consumed, and fails if one is lost, repeated or changed. It calls tell every second.
func Run(ctx context.Context, plan Plan, producers []Producer, consumers []Consumer, tell func(Progress)) (Result, error) {
	r := &run{Plan: plan, tally: newTally(plan.Size), room: make(chan struct{}, plan.Backlog), began: time.Now()}
	all, ctx := errgroup.WithContext(ctx)
	consuming, done := context.WithCancel(ctx)
	defer done()
	for _, consume := range consumers {
		all.Go(func() error { return consume(consuming, r.take) })
	}
	var producing atomic.Int64
	producing.Store(int64(len(producers)))
	for _, put := range producers {
		all.Go(func() error {
			defer producing.Add(-1)
			return r.produce(ctx, put)
		})
	}
	all.Go(func() error {
		defer done()
		return r.watch(ctx, func() bool { return producing.Load() == 0 }, tell)
	})
	err := all.Wait()
	return r.result(), err
}

func (r *run) take(body []byte) error {
	err := r.count(body, time.Since(r.began), r.issued.Load())
	if err == nil {
		<-r.room
	}
	return err
}

func (r *run) produce(ctx context.Context, put Producer) error {
	type slot struct {
		body      []byte
		confirmed func(context.Context) error
	}
	window := make([]slot, min(r.Window, r.Backlog))
	settle := func(s *slot) (err error) {
		if s.confirmed != nil {
			err, s.confirmed = s.confirmed(ctx), nil
		}
		return err
	}
	for turn := 0; ; turn++ {
		s := &window[turn%len(window)]
		if err := settle(s); err != nil {
			return err
		}
		number, due, err := r.next(ctx)
		if errors.Is(err, errOver) {
			break
		} else if err != nil {
			return err
		}
		s.body = r.compose(s.body, number, due)
		if s.confirmed, err = put(ctx, s.body); err != nil {
			return err
		}
		r.sent.Add(1)
	}
	for i := range window {
		if err := settle(&window[i]); err != nil {
			return err
		}
	}
	return nil
}

var errOver = errors.New("the plan has no more messages")

// next waits for a message's turn. With a rate it is due at its place in the schedule, however late that
// turn comes, so that a stall counts against every message that it has held up.
func (r *run) next(ctx context.Context) (number int64, due time.Duration, err error) {
	select {
	case r.room <- struct{}{}:
	case <-r.Stop:
		return 0, 0, errOver
	case <-ctx.Done():
		return 0, 0, ctx.Err()
	}
	number, due = r.issued.Add(1)-1, time.Since(r.began)
	late := due
	if r.Rate > 0 {
		due = time.Duration(float64(number) / float64(r.Rate) * float64(time.Second))
	}
	over := r.Count > 0 && number >= r.Count || r.Duration > 0 && max(due, late) >= r.Duration
	if !over && due > late && !wake.Until(ctx, r.Stop, due-late) {
		return 0, 0, ctx.Err()
	}
	if over || r.stopped() {
		<-r.room
		return 0, 0, errOver
	}
	return number, due, nil
}

func (r *run) stopped() bool {
	select {
	case <-r.Stop:
		return true
	default:
		return false
	}
}

func (r *run) watch(ctx context.Context, allPut func() bool, tell func(Progress)) error {
	var told, last Progress
	for wake.Sleep(ctx, 20*time.Millisecond) {
		over := allPut()
		now := Progress{time.Since(r.began), r.sent.Load(), r.consumed()}
		switch {
		case over && now.Consumed == now.Put:
			return nil
		case now.Consumed != last.Consumed || len(r.room) == 0:
			last = now
		case now.Elapsed-last.Elapsed > r.Patience:
			return fmt.Errorf("no message has arrived for %v; %d were put, and %d consumed", r.Patience, now.Put, now.Consumed)
		}
		if now.Elapsed.Truncate(time.Second) > told.Elapsed {
			told = now
			tell(now)
		}
	}
	return ctx.Err()
}
