package queue

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/clusq/clusq/internal/wake"
)

// Budget is what the allowances of all connections share. Once it is spent, each has room
// for one answer at a time: refusing gets would let clients that do not read stall those that do.
type Budget struct {
	Limit int64
	used  atomic.Int64
}

// Allowance bounds the bytes that some readers have taken and their client has not yet been sent.
// They take in turn, so that it is passed by one answer at most, however many gets are waiting.
// That also keeps order: a get whose unit has ended puts back what it took before the next one looks.
type Allowance struct {
	lifetime context.Context
	limit    int64
	budget   *Budget
	turn     sync.Mutex
	used     atomic.Int64
	returned wake.Broadcast
}

// NewAllowance returns one whose waits end with lifetime.
func (b *Budget) NewAllowance(lifetime context.Context, limit int64) *Allowance {
	return &Allowance{lifetime: lifetime, limit: limit, budget: b}
}

// Return is for the Bytes of a Haul that has been sent, or never will be.
func (a *Allowance) Return(bytes int64) {
	a.charge(-bytes)
	a.returned.Notify()
}

func (a *Allowance) charge(bytes int64) {
	a.used.Add(bytes)
	a.budget.used.Add(bytes)
}

// hasRoom is false only while its own client has something to read, so only its own Return need end a wait.
func (a *Allowance) hasRoom() bool {
	used := a.used.Load()
	return used == 0 || used < a.limit && a.budget.used.Load() < a.budget.Limit
}

// spend waits for room past the get's own deadline: otherwise it would report an empty queue that is not.
func (a *Allowance) spend(take attempt) (Haul, bool, error) {
	if a == nil {
		return take()
	}
	a.turn.Lock()
	defer a.turn.Unlock()
	if !a.returned.Await(a.lifetime, a.hasRoom) {
		return Haul{}, false, a.lifetime.Err()
	}
	haul, again, err := take()
	a.charge(haul.Bytes)
	return haul, again, err
}
