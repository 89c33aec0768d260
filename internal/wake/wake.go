// Package wake has the small tools with which goroutines wait for each other.
package wake

import (
	"context"
	"sync"
	"time"
)

// Bell wakes its one listener. Rings that come while it is busy count as one.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait returns after a ring or the timeout, and reports whether ctx is still live.
// A nil Bell never rings.
func (b Bell) Wait(ctx context.Context, timeout time.Duration) bool {
	return Until(ctx, b, timeout)
}

// Until waits for event or the timeout, and reports whether ctx is still live.
func Until(ctx context.Context, event <-chan struct{}, timeout time.Duration) bool {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case <-event:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Sleep pauses, and reports whether ctx is still live.
func Sleep(ctx context.Context, pause time.Duration) bool { return Until(ctx, nil, pause) }

// Broadcast wakes any number of listeners. The zero value is ready for use.
type Broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that the next Notify closes. Take it before testing the condition.
func (b *Broadcast) Next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

// Notify wakes all who have called Next.
func (b *Broadcast) Notify() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// Await tests condition after each Notify, and reports whether it held before ctx ended.
func (b *Broadcast) Await(ctx context.Context, condition func() bool) bool {
	for {
		next := b.Next()
		if condition() {
			return true
		}
		select {
		case <-next:
		case <-ctx.Done():
			return false
		}
	}
}

// Backoff gives the pauses between retries: 100 ms, doubling.
type Backoff struct{ last time.Duration }

// Next returns the next pause, at most limit.
func (b *Backoff) Next(limit time.Duration) time.Duration {
	const first = 100 * time.Millisecond
	b.last = max(first, min(2*b.last, limit))
	return b.last
}

// Reset starts again from the shortest pause.
func (b *Backoff) Reset() { b.last = 0 }
