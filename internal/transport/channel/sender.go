package channel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// sender keeps one sending channel connected.
type sender struct {
	config              *Config
	key                 Key
	log                 *slog.Logger
	retryNow, reviewNow wake.Bell
	calls               chan call
	problem             trouble.Note
	told                trouble.Note // What the log has said. It outlasts connections that fail at once.
	wanted              bool         // Guarded by the lock of Senders.
	closing             *atomic.Bool
	// cut ends the connection at once, and rest ends it in order and leaves the channel inactive.
	cut, rest atomic.Bool

	meter
	// Guarded by the meter's lock.
	active time.Time // When it last started or moved a message.
	retry  protocol.Retry
	route  Route
	abort  context.CancelFunc // Ends the attempt to connect that is under way.
}

// call is a connection that the receiving end has made. ended gets the cause of its end.
type call struct {
	stream sendingStream
	ended  chan error
}

// run returns when the channel is inactive. A broken one goes on retrying although it has
// nothing to send, because its state is what steers messages to other hosts.
func (s *sender) run(ctx context.Context) {
	s.restart()
	for s.awaitStart(ctx) {
		route, err := s.config.Route(ctx, s.key)
		if err != nil && !s.config.HasWork(s.key) {
			return
		}
		s.update(func() { s.route = route })
		if err == nil {
			err = s.connect(ctx, route)
		}
		switch {
		case s.closing.Load() || s.rest.Swap(false) || errors.Is(err, errNoCall):
			return
		case s.config.Stopped(s.key):
		case s.idle(route):
			return
		case errors.Is(err, errFinished):
			s.setState(clusqv1.ChannelState_CHANNEL_STATE_BINDING)
		default:
			s.pause(ctx, route, err)
		}
	}
}

func (s *sender) restart() {
	s.update(func() {
		s.shown.State, s.active, s.retry = clusqv1.ChannelState_CHANNEL_STATE_BINDING, time.Now(), protocol.Retry{}
	})
}

// pause waits before the next attempt, or stops the channel. A route that has failed has no retries to use up.
func (s *sender) pause(ctx context.Context, route Route, cause error) {
	pause, again := time.Second, true
	s.update(func() {
		if route.Terms != nil {
			pause, again = s.retry.Failed(time.Now(), route.ShortRetries, route.LongRetries)
		}
		s.shown.State, s.shown.NextRetryUnixNanos = clusqv1.ChannelState_CHANNEL_STATE_RETRYING, time.Now().Add(pause).UnixNano()
	})
	title := strings.TrimSuffix("channel "+s.key.Channel+" to "+s.key.Partner, " to ")
	if !again {
		s.report(fmt.Sprintf("%s has used up its retries, and is stopped until START CHANNEL: %v", title, cause))
		s.config.OnExhausted(s.key)
		return
	}
	s.report(fmt.Sprintf("%s is retrying: %v", title, cause))
	s.retryNow.Wait(ctx, pause)
}

func (s *sender) report(problem string) {
	s.problem.Record(problem)
	s.told.Set(s.log, problem)
}

// recovered logs the end of a problem, once a connection has moved a message or has lasted.
func (s *sender) recovered() {
	if s.told.Clear() {
		s.logRunning()
	}
}

func (s *sender) logRunning() {
	s.log.Info("the channel is running", "address", s.status().GetAddress())
}

// awaitStart waits while the channel is stopped, and reports whether it may go on.
func (s *sender) awaitStart(ctx context.Context) bool {
	if s.config.Stopped(s.key) {
		s.setState(clusqv1.ChannelState_CHANNEL_STATE_STOPPED)
		for s.config.Stopped(s.key) && !s.closing.Load() {
			s.refuseCalls()
			s.retryNow.Wait(ctx, time.Minute)
		}
		s.problem.Clear()
		s.told.Clear()
		s.rest.Store(false)
		s.restart()
	}
	s.cut.Store(false)
	return !s.closing.Load()
}

var errNoCall = errors.New("the channel is not running")

func (s *sender) refuseCalls() {
	select {
	case c := <-s.calls:
		c.ended <- errNoCall
	default:
	}
}

// connect runs one connection to its end.
func (s *sender) connect(ctx context.Context, route Route) error {
	select {
	case c := <-s.calls:
		_, err := s.carry(ctx, ctx, c.stream, route)
		c.ended <- err
		if errors.Is(err, errFinished) {
			return err
		}
		return errors.New(c.stream.address + ": " + transport.Explain(err))
	default:
	}
	if len(route.Addresses) == 0 {
		return errNoCall
	}
	attempt, abort := context.WithCancel(ctx)
	defer abort()
	s.update(func() { s.abort = abort })
	var failures []string
	for _, address := range route.Addresses {
		s.update(func() { s.shown.Address = address })
		ran := false
		stream, hangUp, err := s.config.dial(attempt, address)
		if err == nil {
			ran, err = s.carry(ctx, attempt, stream, route)
			hangUp()
		}
		if errors.Is(err, errFinished) || attempt.Err() != nil && !ran {
			return errFinished
		}
		failures = append(failures, address+": "+transport.Explain(err))
		if ran {
			break
		}
	}
	return errors.New(strings.Join(failures, ", "))
}

// dial returns a stream that outlives ctx.
func (c *Config) dial(ctx context.Context, address string) (s sendingStream, hangUp func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn, err := c.Dial(ctx, address)
	if err != nil {
		return s, nil, cmp.Or(ctx.Err(), err)
	}
	hangUp = func() { _ = conn.Close() }
	transfer, err := peerv1.NewChannelServiceClient(conn).Transfer(context.WithoutCancel(ctx))
	if err != nil {
		hangUp()
		return s, nil, err
	}
	return sendingStream{transfer.Send, transfer.Recv, address, pki.HolderIn(transfer.Context())}, hangUp, nil
}

func (c *Config) offerFor(key Key, route Route) *peerv1.Offer {
	return &peerv1.Offer{Protocol: protocol.Version, Channel: key.Channel, SenderName: c.Name, SenderQmid: c.QMID, ReceiverQmid: route.QMID, Terms: route.Terms}
}

// carry reports whether it got past the handshake, which ends with attempt.
func (s *sender) carry(ctx, attempt context.Context, stream sendingStream, route Route) (ran bool, err error) {
	acceptance, err := s.config.offer(attempt, stream, s.config.offerFor(s.key, route))
	if err != nil {
		return false, err
	}
	// The state is RUNNING before the last look at a stop, so that whoever stops it later waits for its end.
	var before clusqv1.ChannelState
	s.update(func() { before, s.shown.State = s.shown.GetState(), clusqv1.ChannelState_CHANNEL_STATE_RUNNING })
	if s.config.Stopped(s.key) || s.closing.Load() {
		return false, errFinished
	}
	feed, err := s.config.Outbox.Begin(s.key, route, acceptance)
	if err != nil {
		s.setState(before)
		return false, err
	}
	s.start(acceptance.GetReceiverName(), stream.address, stream.holder, acceptance.GetTerms())
	s.note(acceptance.GetProgress(), false)
	s.update(func() { s.retry = protocol.Retry{} })
	s.problem.Clear()
	if s.told.Text() == "" {
		s.logRunning()
	}
	defer time.AfterFunc(trouble.Steady, s.recovered).Stop()
	event := Event{Key: Key{acceptance.GetReceiverName(), s.key.Channel}, Running: true}
	s.config.OnEvent(event)

	err = (&sending{sender: s, stream: stream, feed: feed, packer: newPacker(acceptance.GetTerms()), beat: wake.NewBell()}).run(ctx, route)
	feed.Close()
	s.note(nil, false)
	event.Running = false
	if !errors.Is(err, errFinished) && ctx.Err() == nil {
		event.Failure = transport.Explain(err)
	}
	s.config.OnEvent(event)
	return true, err
}

func (s *sender) note(progress *peerv1.Progress, moved bool) {
	paused := blocked(progress)
	s.update(func() {
		s.shown.Paused = paused
		if moved {
			s.active = time.Now()
		}
	})
	if moved {
		s.recovered()
	}
}

// shouldEnd is true of a connection that is idle or stopped, or whose partner has been altered, moved or replaced.
func (s *sender) shouldEnd(ctx context.Context, route Route) bool {
	if s.closing.Load() || s.rest.Load() || s.config.Stopped(s.key) || s.idle(route) {
		return true
	}
	now, err := s.config.Route(ctx, s.key)
	return err != nil || !now.equal(route)
}

func (r Route) equal(other Route) bool {
	return r.QMID == other.QMID && r.Queue == other.Queue && slices.Equal(r.Addresses, other.Addresses) && proto.Equal(r.Terms, other.Terms) &&
		r.BatchBytes == other.BatchBytes && r.BatchInterval == other.BatchInterval && r.BatchHeartbeat == other.BatchHeartbeat && r.IdleLimit == other.IdleLimit &&
		r.UseDeadLetters == other.UseDeadLetters
}

func (s *sender) idle(route Route) bool {
	var quiet time.Duration
	s.update(func() { quiet = time.Since(s.active) })
	return route.IdleLimit > 0 && quiet >= route.IdleLimit && !s.config.HasWork(s.key)
}

func (s *sender) describe() *clusqv1.ChannelStatus {
	status := s.status()
	s.update(func() {
		short, long := s.retry.Left(time.Now(), s.route.ShortRetries, s.route.LongRetries)
		status.ShortRetriesLeft, status.LongRetriesLeft = int64(short), int64(long)
	})
	status.LastError = s.problem.Text()
	return status
}

// connected is true while a message may still leave.
func (s *sender) connected() (connected bool) {
	s.update(func() {
		connected = s.shown.GetState() == clusqv1.ChannelState_CHANNEL_STATE_RUNNING || s.shown.GetState() == clusqv1.ChannelState_CHANNEL_STATE_STOPPING
	})
	return connected
}

func (s *sender) nudge() {
	s.retryNow.Ring()
	s.reviewNow.Ring()
}

// interrupt also gives up an attempt to connect.
func (s *sender) interrupt() {
	s.update(func() { s.abort() })
	s.nudge()
}
