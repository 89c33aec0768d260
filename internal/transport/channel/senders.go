package channel

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// Config is what both ends of channels need.
type Config struct {
	Name, QMID string
	Outbox     Outbox
	Inbox      Inbox
	Route      func(ctx context.Context, key Key) (Route, error)
	// HasWork reports whether messages wait for a sending channel.
	HasWork func(Key) bool
	Dial    func(ctx context.Context, address string) (*grpc.ClientConn, error)
	Stopped func(Key) bool
	// Admit sees the partner of each connection, at both ends, before any message moves.
	Admit func(context.Context, Partner) (PutCheck, error)
	// Answer says whether a requester's call starts the named channel on that connection, or has it call back.
	Answer func(channel string) (callBack bool, err error)
	// OnExhausted must stop a channel that has used up its retries.
	OnExhausted func(Key)
	OnEvent     func(Event)
	OnEcho      func(*peerv1.Echo)
	Log         *slog.Logger
}

// Senders runs this queue manager's sending channels, each while it has work or is not yet idle.
type Senders struct {
	config  *Config
	ctx     context.Context
	stop    context.CancelFunc
	closing atomic.Bool
	workers sync.WaitGroup

	mu      sync.RWMutex
	senders map[Key]*sender
}

// NewSenders starts no channel yet.
func NewSenders(config *Config) *Senders {
	ctx, stop := context.WithCancel(context.Background())
	return &Senders{config: config, ctx: ctx, stop: stop, senders: map[Key]*sender{}}
}

// Start runs a channel unless it is running. It does not block or call the outbox.
func (s *Senders) Start(key Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.start(key)
}

// start returns nil once the channels are closing.
func (s *Senders) start(key Key) *sender {
	if s.closing.Load() {
		return nil
	}
	if running := s.senders[key]; running != nil {
		running.wanted = true
		return running
	}
	started := &sender{
		config: s.config, key: key, retryNow: wake.NewBell(), reviewNow: wake.NewBell(), calls: make(chan call, 1), closing: &s.closing, abort: func() {},
		log:   s.config.Log.With("channel", key.Channel),
		meter: meter{shown: &clusqv1.ChannelStatus{Name: key.Channel, Sender: true, Partner: key.Partner, State: clusqv1.ChannelState_CHANNEL_STATE_BINDING}},
	}
	s.senders[key] = started
	if key.Partner != "" {
		started.log = started.log.With("partner", key.Partner)
	}
	s.workers.Go(func() {
		for again := true; again; again = !s.retire(started) {
			started.run(s.ctx)
		}
	})
	return started
}

// retire fails if Start was called since the last attempt: its message may have come too late for run.
func (s *Senders) retire(ended *sender) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ended.wanted && !s.closing.Load() {
		ended.wanted = false
		return false
	}
	ended.refuseCalls()
	ended.setState(clusqv1.ChannelState_CHANNEL_STATE_INACTIVE)
	delete(s.senders, ended.key)
	return true
}

// answer runs a channel on a connection that its receiving end has made, in place of any that it has.
func (s *Senders) answer(key Key, stream sendingStream) error {
	c := call{stream, make(chan error, 1)}
	s.mu.Lock()
	called := s.start(key)
	if called != nil {
		called.refuseCalls()
		called.calls <- c
	}
	s.mu.Unlock()
	if called == nil {
		return errNoCall
	}
	called.interrupt()
	return <-c.ended
}

func (s *Senders) matching(match func(Key) bool) (found []*sender) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for key, running := range s.senders {
		if match(key) {
			found = append(found, running)
		}
	}
	return found
}

// Nudge has channels look at once at what has changed.
func (s *Senders) Nudge(match func(Key) bool) {
	for _, running := range s.matching(match) {
		running.nudge()
	}
}

// Ending is how channels are ended.
type Ending struct {
	// Force does not wait for the batches that are on their way, and so leaves them in doubt.
	Force bool
	// Rest leaves a channel inactive. Otherwise it connects again, unless it is stopped.
	Rest bool
}

// End returns once the present connections of some channels have ended.
func (s *Senders) End(ctx context.Context, match func(Key) bool, how Ending) error {
	const poll = 2 * time.Millisecond
	ending, since := s.matching(match), time.Now().UnixNano()
	s.mu.Lock()
	for _, running := range ending {
		running.wanted = running.wanted && !how.Rest
	}
	s.mu.Unlock()
	for _, running := range ending {
		running.rest.Store(how.Rest)
		running.cut.Store(how.Force)
		running.interrupt()
	}
	for _, running := range ending {
		for running.connected() && running.status().GetStartedUnixNanos() < since && (how.Rest || s.config.Stopped(running.key)) {
			if !wake.Sleep(ctx, poll) {
				return ctx.Err()
			}
		}
	}
	return nil
}

// Condition is what routing needs to know of a sending channel.
type Condition struct {
	State clusqv1.ChannelState
	// Heard is when its partner last spoke.
	Heard time.Time
	// Paused has the destinations that refuse messages, in order. It must not be changed.
	Paused Destinations
}

// Destinations is a list such as ChannelStatus has.
type Destinations []*clusqv1.Destination

// Has reports whether a queue at a queue manager is among them.
func (all Destinations) Has(queue, manager string) bool {
	return slices.ContainsFunc(all, func(d *clusqv1.Destination) bool { return d.GetQueue() == queue && d.GetQueueManager() == manager })
}

// Condition describes a channel.
func (s *Senders) Condition(key Key) Condition {
	s.mu.RLock()
	running := s.senders[key]
	s.mu.RUnlock()
	if running == nil {
		return Condition{State: clusqv1.ChannelState_CHANNEL_STATE_INACTIVE}
	}
	running.mu.Lock()
	defer running.mu.Unlock()
	return Condition{running.shown.GetState(), running.pulse.Heard, running.shown.GetPaused()}
}

// Status describes each channel that is not inactive.
func (s *Senders) Status() map[Key]*clusqv1.ChannelStatus {
	s.mu.RLock()
	running := maps.Clone(s.senders)
	s.mu.RUnlock()
	all := map[Key]*clusqv1.ChannelStatus{}
	for key, one := range running {
		all[key] = one.describe()
	}
	return all
}

// Ping asks, on a connection of its own, whether a channel would be accepted. It returns the partner's name.
func (s *Senders) Ping(ctx context.Context, key Key, padding int) (partner string, err error) {
	route, err := s.config.Route(ctx, key)
	if err != nil {
		return "", err
	}
	ping := s.config.offerFor(key, route)
	ping.Ping, ping.Padding = true, make([]byte, padding)
	var failures []string
	for _, address := range route.Addresses {
		stream, hangUp, err := s.config.dial(ctx, address)
		if err == nil {
			var acceptance *peerv1.Acceptance
			acceptance, err = s.config.offer(ctx, stream, ping)
			hangUp()
			if err == nil {
				return acceptance.GetReceiverName(), nil
			}
		}
		failures = append(failures, address+": "+transport.Explain(err))
	}
	if len(failures) == 0 {
		return "", errors.New("it has no CONNAME to call")
	}
	return "", errors.New(strings.Join(failures, "; "))
}

// Close ends every channel: in order until ctx ends, and then at once.
func (s *Senders) Close(ctx context.Context) {
	s.mu.Lock()
	s.closing.Store(true)
	running := slices.Collect(maps.Values(s.senders))
	s.mu.Unlock()
	for _, one := range running {
		one.interrupt()
	}
	defer context.AfterFunc(ctx, s.stop)()
	s.workers.Wait()
	s.stop()
}
