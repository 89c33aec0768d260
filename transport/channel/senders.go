package channel

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Key names a sending channel: the partner's name, and the name of its CLUSRCVR.
type Key struct{ Partner, Channel string }

// Route is where a channel leads now, with the settings that its receiver advertises.
type Route struct {
	QMID      string
	Addresses []string
	// A batch closes at this many messages, or bytes if that is not 0.
	BatchMessages, BatchBytes int
	// IdleLimit ends a channel that has had nothing to send; 0 is never.
	IdleLimit time.Duration
	// RetryLimit is an upper bound on the pause between attempts to connect.
	RetryLimit time.Duration
}

// Backlog counts what a channel has yet to have confirmed.
type Backlog struct{ Waiting, InDoubt int }

// Outbox is where messages wait to be sent.
type Outbox interface {
	Backlog(key Key) Backlog
	// Begin settles what was in doubt against the receiver's progress, and starts to number messages.
	Begin(key Key, route Route, progress *peerv1.Progress) (Feed, error)
}

// Feed is the sending end of one connection.
type Feed interface {
	// Next waits for batches whose numbers are synced.
	Next(ctx context.Context) ([]*peerv1.Batch, error)
	// Confirm deletes what the receiver has synced, and counts it.
	Confirm(progress *peerv1.Progress) (batches, messages int, err error)
	// Close leaves in doubt what is not confirmed. No other call may be running.
	Close()
}

// Event is a connection's start or end, at either of its ends.
type Event struct {
	Key
	Running bool
	// Failure is why it has ended, unless that was in order.
	Failure string
}

// Config is what Senders needs.
type Config struct {
	Name, QMID string
	Outbox     Outbox
	Route      func(ctx context.Context, key Key) (Route, error)
	Dial       func(ctx context.Context, address string) (*grpc.ClientConn, error)
	// Stopped reports whether an administrator has stopped the channels of a name.
	Stopped func(channel string) bool
	OnEvent func(Event)
	Log     *slog.Logger
}

// Senders runs this queue manager's sending channels, each while it has work or is not yet idle.
type Senders struct {
	config  Config
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.RWMutex
	senders map[Key]*sender
}

// NewSenders starts no channel yet.
func NewSenders(config Config) *Senders {
	ctx, stop := context.WithCancel(context.Background())
	return &Senders{config: config, ctx: ctx, stop: stop, senders: map[Key]*sender{}}
}

// Start runs a channel unless it is running. It does not block or call the outbox.
func (s *Senders) Start(key Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if running := s.senders[key]; running != nil {
		running.wanted = true
		return
	}
	if s.ctx.Err() != nil {
		return
	}
	started := &sender{
		config: &s.config, key: key, retryNow: wake.NewBell(), reviewNow: wake.NewBell(),
		log:   s.config.Log.With("channel", key.Channel, "partner", key.Partner),
		shown: &clusqv1.ChannelStatus{Name: key.Channel, Sender: true, Partner: key.Partner, State: clusqv1.ChannelState_CHANNEL_STATE_BINDING},
	}
	s.senders[key] = started
	s.workers.Go(func() {
		for again := true; again; again = !s.retire(started) {
			started.run(s.ctx)
		}
	})
}

// retire fails if Start was called since the last attempt: its message may have come too late for run.
func (s *Senders) retire(ended *sender) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ended.wanted && s.ctx.Err() == nil {
		ended.wanted = false
		return false
	}
	delete(s.senders, ended.key)
	return true
}

// Nudge has the channels to a partner, or those of a name, look at once at what has changed.
func (s *Senders) Nudge(partnerOrChannel string) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for key, running := range s.senders {
		if key.Partner == partnerOrChannel || key.Channel == partnerOrChannel {
			running.retryNow.Ring()
			running.reviewNow.Ring()
		}
	}
}

// Condition returns a channel's state, and when it last heard from its partner.
func (s *Senders) Condition(key Key) (clusqv1.ChannelState, time.Time) {
	s.mu.RLock()
	running := s.senders[key]
	s.mu.RUnlock()
	if running == nil {
		return clusqv1.ChannelState_CHANNEL_STATE_INACTIVE, time.Time{}
	}
	running.mu.Lock()
	defer running.mu.Unlock()
	return running.shown.GetState(), running.heard
}

// Status describes each channel that is not inactive, in no order.
func (s *Senders) Status() []*clusqv1.ChannelStatus {
	s.mu.RLock()
	running := slices.Collect(maps.Values(s.senders))
	s.mu.RUnlock()
	all := make([]*clusqv1.ChannelStatus, len(running))
	for i, one := range running {
		all[i] = one.status()
	}
	return all
}

// Close ends every channel.
func (s *Senders) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.workers.Wait()
}
