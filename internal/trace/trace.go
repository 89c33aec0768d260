// Package trace follows a probe along the way that a message would take. The probe waits on the real
// transmission queues and crosses the real channels; the word of each hop comes back along the same channels.
package trace

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	defaultWait    = 10 * time.Second
	maxWait        = 5 * time.Minute
	maxSampleBytes = 64 << 10
	// maxProbes bounds those that have arrived and wait to be routed, and those that have left and may yet be heard of.
	maxProbes = 1024
)

// Tracer is safe for concurrent use.
type Tracer struct {
	name     string
	store    *store.Store
	arrivals chan arrival

	mu   sync.Mutex
	sent map[uint64]sentProbe
}

type arrival struct {
	envelope *peerv1.Envelope
	echo     func(*peerv1.Echo)
}

type sentProbe struct {
	hear    func(*clusqv1.Hop)
	expires time.Time
}

// New returns the Tracer of the named queue manager.
func New(name string, s *store.Store) *Tracer {
	return &Tracer{name: name, store: s, arrivals: make(chan arrival, maxProbes), sent: map[uint64]sentProbe{}}
}

// OnProbe does not block. Past the bound it drops the probe, whose trace then ends with no word.
func (t *Tracer) OnProbe(e *peerv1.Envelope, echo func(*peerv1.Echo)) {
	select {
	case t.arrivals <- arrival{e, echo}:
	default:
	}
}

// OnEcho passes the word of a later hop back.
func (t *Tracer) OnEcho(echo *peerv1.Echo) {
	t.mu.Lock()
	sent, known := t.sent[echo.GetProbe()]
	if echo.GetHop().GetLast() {
		delete(t.sent, echo.GetProbe())
	}
	t.mu.Unlock()
	if known && echo.GetHop() != nil {
		sent.hear(echo.GetHop())
	}
}

// Run routes the probes that arrive, until ctx ends.
func (t *Tracer) Run(ctx context.Context, d *dispatch.Dispatcher) {
	for {
		select {
		case <-ctx.Done():
			return
		case a := <-t.arrivals:
			m := queue.Decode(t.store, a.envelope.GetMessage())
			t.pass(a.envelope.GetArrival().GetChannel(), m, func(id uint64) (dispatch.Passage, error) { return d.PassProbe(ctx, a.envelope, m, id) },
				func(hop *clusqv1.Hop) { a.echo(&peerv1.Echo{Probe: a.envelope.GetProbe(), Hop: hop}) })
		}
	}
}

// pass gives the probe a new id, so that it can go round a loop, and tells of this hop before any later one.
func (t *Tracer) pass(channel string, m *clusqv1.Message, route func(id uint64) (dispatch.Passage, error), hear func(*clusqv1.Hop)) {
	id, told := rand.Uint64()|1, make(chan struct{})
	defer close(told)
	passage, err := route(id)
	if err == nil && passage.Send != nil {
		err = t.expect(id, time.Duration(min(m.GetLifetimeMillis(), maxWait.Milliseconds()))*time.Millisecond, func(hop *clusqv1.Hop) {
			<-told
			hear(hop)
		})
	}
	if err == nil && passage.Send != nil {
		t.store.Update(func(tx *store.Tx) { err = passage.Send(tx) })
	}
	hop := &clusqv1.Hop{QueueManager: t.name, UnixNanos: time.Now().UnixNano(), Channel: channel, Action: passage.Action, Last: err != nil || passage.Send == nil}
	if err != nil {
		hop.Action, hop.Failure = "would not deliver it", reason.Failure(err)
	}
	hear(hop)
}

func (t *Tracer) expect(id uint64, lifetime time.Duration, hear func(*clusqv1.Hop)) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.sent, func(_ uint64, sent sentProbe) bool { return time.Now().After(sent.expires) })
	if len(t.sent) >= maxProbes {
		return reason.Errorf(reason.ResourceProblem, "%d probes are on their way from %s, the most allowed; let them expire", maxProbes, t.name)
	}
	t.sent[id] = sentProbe{hear, time.Now().Add(lifetime)}
	return nil
}

// Trace reports each hop. It ends at the last one, or without it when the probe has expired.
func (t *Tracer) Trace(ctx context.Context, d *dispatch.Dispatcher, request *clusqv1.TraceRequest, report func(*clusqv1.TraceResponse) error) error {
	const maxUnreported = 64
	m, started := cmp.Or(request.GetMessage(), &clusqv1.Message{}), time.Now()
	m.LifetimeMillis, m.Persistent, m.Reports = cmp.Or(request.GetWaitMillis(), defaultWait.Milliseconds()), new(bool), nil
	hops := make(chan *clusqv1.TraceResponse, maxUnreported)
	t.pass("", m, func(id uint64) (dispatch.Passage, error) {
		if len(m.GetBody()) > maxSampleBytes || m.GetLifetimeMillis() < 0 || m.GetLifetimeMillis() > maxWait.Milliseconds() {
			return dispatch.Passage{}, reason.Errorf(reason.BadOptions, "a probe carries at most %d bytes, and lives for at most %v", maxSampleBytes, maxWait)
		}
		return d.StartProbe(ctx, dispatch.Opening{Queue: request.GetQueue(), Manager: request.GetQueueManager(), Application: "trace"}, m, id)
	}, func(hop *clusqv1.Hop) {
		select {
		case hops <- &clusqv1.TraceResponse{Hop: hop, ElapsedMicros: time.Since(started).Microseconds()}:
		default: // No route has so many hops.
		}
	})
	expired := time.After(time.Duration(min(max(m.GetLifetimeMillis(), 1), maxWait.Milliseconds())) * time.Millisecond)
	for next := <-hops; ; {
		if err := report(next); err != nil || next.GetHop().GetLast() {
			return err
		}
		select {
		case next = <-hops:
		case <-expired:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
