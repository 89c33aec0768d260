package demand

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	pollInterval = 500 * time.Millisecond
	pollTimeout  = 2 * time.Second
	// A choice waits at most this long for the first word on a queue.
	firstWordPatience = 500 * time.Millisecond
	// A queue that no choice has needed for this long is no longer asked after.
	interestLifetime = 5 * time.Minute
)

// Dial connects to another member.
type Dial func(ctx context.Context, address string) (*grpc.ClientConn, error)

// Watcher keeps asking other members after the queues that choices have needed. It is safe for concurrent use.
type Watcher struct {
	*Gauge
	dial    Dial
	ctx     context.Context
	stop    context.CancelFunc
	pollers sync.WaitGroup
	answers wake.Broadcast

	mu    sync.Mutex
	hosts map[string]*host // By QMID.
}

type host struct {
	addresses []string
	queues    map[string]*interest
	news      wake.Bell
}

type interest struct {
	demand peerv1.Demand
	needed time.Time
	// Until overdue, choices wait for the first word. It is zero once that has come.
	overdue time.Time
}

// NewWatcher asks nobody if dial is nil.
func NewWatcher(gauge *Gauge, dial Dial) *Watcher {
	ctx, stop := context.WithCancel(context.Background())
	return &Watcher{Gauge: gauge, dial: dial, ctx: ctx, stop: stop, hosts: map[string]*host{}}
}

// Close waits for the polling to end.
func (w *Watcher) Close() {
	w.mu.Lock()
	w.stop()
	w.mu.Unlock()
	w.pollers.Wait()
}

// Of returns the last word on another member's queue, and does not wait for a first one.
func (w *Watcher) Of(qmid string, addresses []string, queueName string) peerv1.Demand {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dial == nil || w.ctx.Err() != nil {
		return peerv1.Demand_DEMAND_UNSPECIFIED
	}
	h := w.hosts[qmid]
	if h == nil {
		h = &host{queues: map[string]*interest{}, news: wake.NewBell()}
		w.hosts[qmid] = h
		w.pollers.Go(func() { w.poll(qmid, h) })
	}
	wanted := h.queues[queueName]
	if wanted == nil {
		wanted = (&interest{overdue: time.Now().Add(firstWordPatience)})
		if len(h.queues) < maxQueues {
			h.queues[queueName] = wanted
			h.news.Ring()
		}
	}
	h.addresses, wanted.needed = addresses, time.Now()
	return wanted.demand
}

// AwaitFirst waits a moment for the first word on a queue that Of has just been asked about.
func (w *Watcher) AwaitFirst(qmid, queueName string) {
	overdue := func() time.Time {
		w.mu.Lock()
		defer w.mu.Unlock()
		if h := w.hosts[qmid]; h != nil && h.queues[queueName] != nil {
			return h.queues[queueName].overdue
		}
		return time.Time{}
	}
	ctx, cancel := context.WithDeadline(w.ctx, overdue())
	defer cancel()
	w.answers.Await(ctx, func() bool { return overdue().IsZero() })
}

func (w *Watcher) poll(qmid string, h *host) {
	var link link
	defer link.close()
	for h.news.Wait(w.ctx, pollInterval) {
		w.mu.Lock()
		maps.DeleteFunc(h.queues, func(_ string, wanted *interest) bool { return time.Since(wanted.needed) > interestLifetime })
		request := &peerv1.DemandRequest{Qmid: qmid, Queues: slices.Collect(maps.Keys(h.queues))}
		addresses := h.addresses
		if len(h.queues) == 0 {
			delete(w.hosts, qmid)
			w.mu.Unlock()
			return
		}
		w.mu.Unlock()

		demands, err := link.ask(w.ctx, w.dial, addresses, request)
		if err != nil {
			link.close()
			demands = make([]peerv1.Demand, len(request.GetQueues())) // The channel's state speaks for a member that does not answer.
		}
		w.mu.Lock()
		for i, queueName := range request.GetQueues() {
			h.queues[queueName].demand, h.queues[queueName].overdue = demands[i], time.Time{}
		}
		w.mu.Unlock()
		w.answers.Notify()
	}
}

// link is a connection that is made when it is needed, to each address in turn.
type link struct {
	conn *grpc.ClientConn
	turn int
}

var errNoAnswer = errors.New("no usable answer")

func (l *link) ask(ctx context.Context, dial Dial, addresses []string, request *peerv1.DemandRequest) (_ []peerv1.Demand, err error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	if len(addresses) == 0 {
		return nil, errNoAnswer
	}
	if l.conn == nil {
		l.turn++
		if l.conn, err = dial(ctx, addresses[(l.turn-1)%len(addresses)]); err != nil {
			return nil, err
		}
	}
	response, err := peerv1.NewDemandServiceClient(l.conn).Demand(ctx, request)
	if err == nil && len(response.GetDemands()) != len(request.GetQueues()) {
		err = errNoAnswer
	}
	return response.GetDemands(), err
}

func (l *link) close() {
	if l.conn != nil {
		_ = l.conn.Close()
		l.conn = nil
	}
}
