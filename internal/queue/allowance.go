package queue

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/clusq/clusq/internal/wake"
)

// Allowance bounds the bytes that some readers have taken and their client has not yet been sent.
// They take in turn, so that it is passed by one answer at most, however many gets are waiting.
// That also keeps order: a get whose unit has ended puts back what it took before the next one looks.
type Allowance struct {
	lifetime context.Context
	limit    int64
	turn     sync.Mutex
	used     atomic.Int64
	returned wake.Broadcast
}

// NewAllowance returns one whose waits end with lifetime.
func NewAllowance(lifetime context.Context, limit int64) *Allowance {
	return &Allowance{lifetime: lifetime, limit: limit}
}

// Return is for the Bytes of a Haul that has been sent.
func (a *Allowance) Return(bytes int64) {
	a.used.Add(-bytes)
	a.returned.Notify()
}

// spend waits for room past the get's own deadline: otherwise it would report an empty queue that is not.
func (a *Allowance) spend(take attempt) (Haul, bool, error) {
	if a == nil {
		return take()
	}
	a.turn.Lock()
	defer a.turn.Unlock()
	if !a.returned.Await(a.lifetime, func() bool { return a.used.Load() < a.limit }) {
		return Haul{}, false, a.lifetime.Err()
	}
	haul, again, err := take()
	a.used.Add(haul.Bytes)
	return haul, again, err
}
