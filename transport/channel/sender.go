package channel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"reflect"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

const (
	connectTimeout = 5 * time.Second
	maxRetryPause  = 5 * time.Second
	reviewInterval = time.Second
)

var (
	errIdle     = errors.New("the channel is idle")
	errRerouted = errors.New("the channel has been altered")
)

type sender struct {
	config              *Config
	key                 Key
	log                 *slog.Logger
	retryNow, reviewNow wake.Bell
	problem             trouble.Note
	wanted              bool // Guarded by the lock of Senders.

	mu     sync.Mutex
	shown  *clusqv1.ChannelStatus
	heard  time.Time
	active time.Time // When it last started or moved a message.
}

// run returns when the channel is idle. A broken one goes on retrying although it has
// nothing to send, because its state is what steers messages to other hosts.
func (s *sender) run(ctx context.Context) {
	s.update(func() { s.active = time.Now() })
	var backoff wake.Backoff
	for s.awaitStart(ctx) {
		route, err := s.config.Route(ctx, s.key)
		if err != nil && s.config.Outbox.Backlog(s.key).Waiting == 0 {
			return
		}
		if err == nil {
			err = s.connectToAny(ctx, route, &backoff)
		}
		if ctx.Err() != nil || errors.Is(err, errIdle) || s.idle(route) {
			return
		}
		if errors.Is(err, errRerouted) {
			continue
		}
		s.update(func() { s.shown.State = clusqv1.ChannelState_CHANNEL_STATE_RETRYING })
		s.problem.Set(s.log, fmt.Sprintf("channel %s to %s is retrying: %v", s.key.Channel, s.key.Partner, err))
		limit := maxRetryPause
		if route.QMID != "" {
			limit = min(limit, route.RetryLimit)
		}
		if !s.retryNow.Wait(ctx, backoff.Next(limit)) {
			return
		}
	}
}

// awaitStart waits while the channel is stopped, and reports whether ctx is still live.
func (s *sender) awaitStart(ctx context.Context) bool {
	if !s.config.Stopped(s.key.Channel) {
		return true
	}
	s.problem.Clear()
	s.update(func() { s.shown.State = clusqv1.ChannelState_CHANNEL_STATE_STOPPED })
	for s.config.Stopped(s.key.Channel) {
		if !s.retryNow.Wait(ctx, time.Minute) {
			return false
		}
	}
	s.update(func() { s.shown.State, s.active = clusqv1.ChannelState_CHANNEL_STATE_BINDING, time.Now() })
	return true
}

func (s *sender) connectToAny(ctx context.Context, route Route, backoff *wake.Backoff) error {
	var failures []string
	for _, address := range route.Addresses {
		s.update(func() { s.shown.Address = address })
		ran, err := s.connect(ctx, route, address)
		if errors.Is(err, errIdle) || errors.Is(err, errRerouted) {
			return err
		}
		failures = append(failures, address+": "+transport.Explain(err))
		if ran {
			backoff.Reset()
			break
		}
	}
	return errors.New(strings.Join(failures, "; "))
}

// connect runs one connection to its end, and reports whether it got past the handshake.
func (s *sender) connect(ctx context.Context, route Route, address string) (ran bool, err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	tooSlow := time.AfterFunc(connectTimeout, func() { stop(context.DeadlineExceeded) })
	defer tooSlow.Stop()
	conn, err := s.config.Dial(ctx, address)
	if err != nil {
		return false, cmp.Or(context.Cause(ctx), err)
	}
	defer func() { _ = conn.Close() }()
	stream, progress, err := s.offer(ctx, peerv1.NewChannelServiceClient(conn), route)
	if tooSlow.Stop(); err != nil {
		return false, cmp.Or(context.Cause(ctx), err)
	}
	if s.config.Stopped(s.key.Channel) {
		return false, errRerouted
	}
	feed, err := s.config.Outbox.Begin(s.key, route, progress)
	if err != nil {
		return false, err
	}
	defer feed.Close()
	s.update(func() {
		s.shown.State, s.heard = clusqv1.ChannelState_CHANNEL_STATE_RUNNING, time.Now()
		s.shown.Messages, s.shown.Batches, s.shown.Sequence = 0, 0, int64(progress.GetPosition().GetNumber())
	})
	s.problem.Clear()
	s.log.Info("the channel is running", "address", address)
	s.config.OnEvent(Event{Key: s.key, Running: true})

	var workers sync.WaitGroup
	workers.Go(func() {
		if err := send(ctx, stream, feed); !errors.Is(err, io.EOF) { // With io.EOF, Recv has the cause.
			stop(err)
		}
	})
	workers.Go(func() { stop(s.review(ctx, route)) })
	stop(s.confirm(stream, feed))
	workers.Wait()
	ended := Event{Key: s.key}
	if err = context.Cause(ctx); !errors.Is(err, errIdle) && !errors.Is(err, errRerouted) && !errors.Is(err, context.Canceled) {
		ended.Failure = transport.Explain(err)
	}
	s.config.OnEvent(ended)
	return true, err
}

func (s *sender) offer(ctx context.Context, client peerv1.ChannelServiceClient, route Route) (peerv1.ChannelService_TransferClient, *peerv1.Progress, error) {
	stream, err := client.Transfer(ctx)
	if err != nil {
		return nil, nil, err
	}
	offer := &peerv1.Offer{Protocol: protocol, Channel: s.key.Channel, SenderName: s.config.Name, SenderQmid: s.config.QMID, ReceiverQmid: route.QMID}
	_ = stream.Send(&peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Offer{Offer: offer}}) // Recv gives the cause of a failure.
	response, err := stream.Recv()
	if err != nil {
		return nil, nil, err
	}
	acceptance := response.GetAcceptance()
	if acceptance.GetProtocol() != protocol {
		return nil, nil, fmt.Errorf("it answers with channel protocol %d, and we speak %d", acceptance.GetProtocol(), protocol)
	}
	return stream, acceptance.GetProgress(), nil
}

func send(ctx context.Context, stream peerv1.ChannelService_TransferClient, feed Feed) error {
	for {
		batches, err := feed.Next(ctx)
		if err != nil {
			return err
		}
		if err := stream.Send(&peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Batches{Batches: &peerv1.Batches{Batches: batches}}}); err != nil {
			return err
		}
	}
}

func (s *sender) confirm(stream peerv1.ChannelService_TransferClient, feed Feed) error {
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		batches, messages, err := feed.Confirm(response.GetProgress())
		if err != nil {
			return err
		}
		s.update(func() {
			if s.heard = time.Now(); messages > 0 {
				s.active = s.heard
			}
			s.shown.Batches += int64(batches)
			s.shown.Messages += int64(messages)
			s.shown.Sequence += int64(messages)
		})
	}
}

// review ends a connection that is idle or stopped, or whose partner has been altered, moved or replaced.
func (s *sender) review(ctx context.Context, route Route) error {
	for s.reviewNow.Wait(ctx, reviewInterval) {
		if now, err := s.config.Route(ctx, s.key); err != nil || s.config.Stopped(s.key.Channel) || !reflect.DeepEqual(now, route) {
			return errRerouted
		}
		if s.idle(route) {
			return errIdle
		}
	}
	return nil
}

func (s *sender) idle(route Route) bool {
	s.mu.Lock()
	quiet := time.Since(s.active)
	s.mu.Unlock()
	return route.IdleLimit > 0 && quiet >= route.IdleLimit && s.config.Outbox.Backlog(s.key).Waiting == 0
}

func (s *sender) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *sender) status() (status *clusqv1.ChannelStatus) {
	s.update(func() { status = proto.CloneOf(s.shown) })
	backlog := s.config.Outbox.Backlog(s.key)
	status.Waiting, status.InDoubt, status.LastError = int64(backlog.Waiting), int64(backlog.InDoubt), s.problem.Text()
	return status
}
