package channel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// offer makes the handshake.
func (c *Config) offer(ctx context.Context, s sendingStream, o *peerv1.Offer) (*peerv1.Acceptance, error) {
	_ = s.send(&peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Offer{Offer: o}}) // The receive gives the cause of a failure.
	response, err := first(ctx, s.receive)
	switch acceptance := response.GetAcceptance(); {
	case err != nil:
		return nil, err
	case response.GetRefusal() != "":
		return nil, fmt.Errorf("%.500s", response.GetRefusal())
	case acceptance.GetProtocol() != protocol.Version:
		return nil, fmt.Errorf("it answers with channel protocol %d, and we speak %d", acceptance.GetProtocol(), protocol.Version)
	case o.GetReceiverQmid() != "" && o.GetReceiverQmid() != acceptance.GetReceiverQmid():
		return nil, fmt.Errorf("the queue manager there is %.128q, not %s", acceptance.GetReceiverQmid(), o.GetReceiverQmid())
	default:
		_, err := c.Admit(ctx, Partner{Channel: o.GetChannel(), Address: s.address, Name: acceptance.GetReceiverName(), QMID: acceptance.GetReceiverQmid(), Holder: s.holder})
		return acceptance, err
	}
}

// sending is one connection of a sender, after its handshake.
type sending struct {
	*sender
	stream sendingStream
	feed   Feed
	packer *packer
	beat   wake.Bell
	end    context.CancelCauseFunc
	// inactive is what its Finish says.
	inactive atomic.Bool
}

// run returns the cause of the connection's end. Its two goroutines end with the stream.
func (c *sending) run(ctx context.Context, route Route) error {
	ctx, c.end = context.WithCancelCause(ctx)
	defer c.end(nil)
	go func() {
		if err := c.speak(ctx); err != nil && !errors.Is(err, io.EOF) { // With io.EOF, the receive has the cause.
			c.end(err)
		}
	}()
	go func() { c.end(c.listen()) }()
	var deadline time.Time
	for c.reviewNow.Wait(ctx, tick) {
		beat, err := c.check()
		switch {
		case err != nil:
			return err
		case c.cut.Swap(false) || len(c.calls) > 0:
			return errFinished
		case !deadline.IsZero() && time.Now().After(deadline):
			return errors.New("the receiver has not confirmed the last batches in time")
		case deadline.IsZero() && c.shouldEnd(ctx, route):
			deadline = time.Now().Add(finishTimeout)
			c.inactive.Store(c.rest.Load() || c.idle(route))
			c.feed.Quiesce()
			c.setState(clusqv1.ChannelState_CHANNEL_STATE_STOPPING)
		case beat:
			c.beat.Ring()
		}
	}
	return context.Cause(ctx)
}

func (c *sending) speak(ctx context.Context) error {
	var pace pacer
	for {
		load := c.feed.Next()
		var (
			frame *peerv1.TransferRequest
			err   error
		)
		switch {
		case len(load.Batches) > 0:
			frame, err = c.packer.pack(load.Batches)
		case load.Done:
			return c.say(&peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Finish{Finish: &peerv1.Finish{Inactive: c.inactive.Load()}}})
		default:
			if !load.Heartbeat {
				select {
				case <-c.beat:
				case <-c.feed.Ready():
					continue
				case <-ctx.Done():
					return nil
				}
			}
			frame = &peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Heartbeat{Heartbeat: &peerv1.Heartbeat{}}}
		}
		if err == nil {
			err = c.say(frame)
		}
		if err != nil {
			return err
		}
		if len(load.Batches) > 0 && pace.pausesAfter(load.Batches) && !wake.Sleep(ctx, gatherFor) {
			return nil
		}
	}
}

func (c *sending) say(frame *peerv1.TransferRequest) error {
	c.spoke(frame)
	return c.stream.send(frame)
}

func (c *sending) listen() error {
	for {
		response, err := c.stream.receive()
		if err != nil {
			return err
		}
		progress := response.GetProgress()
		c.heard(response)
		batches, messages, err := c.feed.Confirm(progress)
		if err != nil {
			return err
		}
		c.moved(batches, messages)
		c.note(progress, messages > 0)
		for _, echo := range progress.GetEchoes() {
			c.config.OnEcho(echo)
		}
		if refusal := progress.GetRefusal(); refusal != "" {
			return fmt.Errorf("%.500s", refusal)
		} else if progress.GetFinal() {
			return errFinished
		}
	}
}
