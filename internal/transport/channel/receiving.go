package channel

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// reportInterval lets one report confirm many small batches. No application waits for a report.
const reportInterval = 4 * time.Millisecond

// receiving is one connection of a receiving channel, after its handshake.
type receiving struct {
	meter
	key    Key
	stream receivingStream
	intake Intake
	packer *packer
	beat   wake.Bell
	// inactive is what the sender's Finish has said.
	inactive atomic.Bool
}

// run returns the cause of the connection's end. Its two goroutines end with the stream.
func (c *receiving) run(ctx context.Context) error {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	finished := make(chan struct{})
	go func() { end(c.listen()) }()
	go func() {
		if err := c.speak(ctx, finished); err != nil {
			end(err)
		}
	}()
	for wake.Until(ctx, finished, tick) {
		select {
		case <-finished:
			// To hang up first could cut off the final report.
			wake.Sleep(ctx, time.Second)
			return errFinished
		default:
		}
		if beat, err := c.check(); err != nil {
			return err
		} else if beat {
			c.beat.Ring()
		}
	}
	select {
	case <-finished:
		return errFinished
	default:
		return context.Cause(ctx)
	}
}

// speak closes finished once it has the final report.
func (c *receiving) speak(ctx context.Context, finished chan<- struct{}) error {
	for {
		select {
		case <-c.intake.News():
		case <-c.beat:
		case <-ctx.Done():
			return nil
		}
		progress, err := c.intake.Progress()
		if err != nil {
			return err
		}
		frame := &peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Progress{Progress: progress}}
		c.spoke(frame)
		c.update(func() { c.shown.Paused = blocked(progress) })
		if progress.GetFinal() {
			c.setState(clusqv1.ChannelState_CHANNEL_STATE_STOPPING)
			close(finished)
		}
		if err := c.stream.send(frame); err != nil || progress.GetFinal() {
			return err
		}
		wake.Sleep(ctx, reportInterval)
	}
}

func (c *receiving) listen() error {
	for {
		frame, err := c.stream.receive()
		if err != nil {
			return err
		}
		c.heard(frame)
		batches, err := c.packer.unpack(frame)
		switch {
		case err != nil:
			return err
		case frame.GetHeartbeat() != nil:
			c.beat.Ring()
		case frame.GetFinish() != nil:
			c.inactive.Store(frame.GetFinish().GetInactive())
			c.intake.Fence()
		case len(batches) == 0:
			return errors.New("the sender has sent a frame that this queue manager does not know")
		default:
			if err := c.intake.Take(batches); err == nil {
				c.count(batches)
			} else if !errors.Is(err, protocol.ErrShutOut) { // Then the next report tells the sender.
				return err
			}
		}
	}
}

func (c *receiving) count(batches []*peerv1.Batch) {
	messages := 0
	for _, batch := range batches {
		messages += len(batch.GetEnvelopes())
	}
	c.moved(len(batches), messages)
}
