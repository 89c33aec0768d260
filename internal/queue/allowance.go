package queue

import (
	"context"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Allowance bounds the bytes that some readers have taken and their client has not yet been sent.
// They take in turn, so that it is passed by one answer at most, however many gets are waiting.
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

// Return is for the bytes, by Weigh, of messages that have been sent.
func (a *Allowance) Return(bytes int64) {
	a.used.Add(-bytes)
	a.returned.Notify()
}

// Weigh gives what messages count for.
func Weigh(messages []*clusqv1.Message) (bytes int64) {
	for _, message := range messages {
		bytes += int64(proto.Size(message))
	}
	return bytes
}

// spend waits for room past the get's own deadline: otherwise it would report an empty queue that is not.
func (a *Allowance) spend(take attempt) ([]*clusqv1.Message, bool, error) {
	if a == nil {
		return take()
	}
	a.turn.Lock()
	defer a.turn.Unlock()
	if !a.returned.Await(a.lifetime, func() bool { return a.used.Load() < a.limit }) {
		return nil, false, a.lifetime.Err()
	}
	messages, again, err := take()
	a.used.Add(Weigh(messages))
	return messages, again, err
}
