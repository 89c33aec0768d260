package client

import (
	"context"
	"errors"
	"iter"
	"math"
	"slices"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Sharing says whether others may have a queue open for input too.
type Sharing int

// The sharings.
const (
	SharingOfQueue = Sharing(clusqv1.Sharing_SHARING_UNSPECIFIED) // The queue's DEFSOPT.
	Shared         = Sharing(clusqv1.Sharing_SHARING_SHARED)
	Exclusive      = Sharing(clusqv1.Sharing_SHARING_EXCLUSIVE)
)

// ReaderOptions says how a queue is opened for input. The zero value suits most uses.
type ReaderOptions struct {
	Sharing Sharing
	// DynamicName names the queue that opening a model queue makes. An asterisk
	// at its end is replaced by something unique. The default is "AMQ.*".
	DynamicName string
}

// Selector chooses the messages that have each of its ids that is not zero.
type Selector struct{ ID, CorrelationID, GroupID ID }

// GetOptions says what to get, and how long to wait for it.
type GetOptions struct {
	// Max is the most messages to return; 0 counts as 1. Fewer may come although more are there.
	Max int
	// Wait is how long there may be no such message before the call fails with ErrNoMessage.
	Wait   time.Duration
	Select Selector
}

// Forever is the GetOptions.Wait that lasts until the context ends.
const Forever = 100 * 365 * 24 * time.Hour

// Reader is a local queue opened for input.
type Reader struct{ handle }

// OpenReader opens a queue of the connected queue manager.
func (c *Conn) OpenReader(ctx context.Context, queue string, options ReaderOptions) (*Reader, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Input: true, Sharing: clusqv1.Sharing(options.Sharing), DynamicName: options.DynamicName})
	if err != nil {
		return nil, err
	}
	return &Reader{h}, nil
}

// Get takes messages into a unit of work. They leave the queue only when that commits.
// If it fails, because ctx has ended or otherwise, it has added nothing to the unit, which can go on.
func (r *Reader) Get(ctx context.Context, unit *Unit, options GetOptions) ([]Message, error) {
	get, started := r.request(options), &Pending{}
	if err := unit.join(ctx, r.conn, &get.Unit, &clusqv1.Call{Kind: &clusqv1.Call_Get{Get: get}}, started); err != nil {
		return nil, err
	}
	return r.await(ctx, started.future)
}

// Batch is messages in a unit of work of their own, to which puts can be added.
type Batch struct {
	*Unit
	Messages []Message
}

// Consume yields batches as messages arrive. options.Max is its flow control: it holds one batch
// at a time, so a consumer that dies counts against no message that it has not seen. A batch
// that the body has not committed is backed out; with CommitAsync the next one need not wait
// for the disk. It ends after an error, or once there has been no message for options.Wait.
func (r *Reader) Consume(ctx context.Context, options GetOptions) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		for more := true; more; {
			more = r.consumeBatch(ctx, options, yield)
		}
	}
}

func (r *Reader) consumeBatch(ctx context.Context, options GetOptions, yield func(Batch, error) bool) (more bool) {
	unit := r.conn.Begin()
	// If the backout fails, the connection's end has done it.
	defer func() { _ = unit.Backout(ctx) }()
	messages, err := r.Get(ctx, unit, options)
	if err == nil {
		return yield(Batch{unit, messages}, nil)
	}
	if !errors.Is(err, ErrNoMessage) {
		yield(Batch{Unit: unit}, err)
	}
	return false
}

// Browser is a local queue opened to look at its messages.
type Browser struct {
	handle
	turn chan struct{} // Only the last browse can be taken back, so there is one at a time.
}

// OpenBrowser opens a queue of the connected queue manager. After a reconnection it starts from the front again.
func (c *Conn) OpenBrowser(ctx context.Context, queue string) (*Browser, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Browse: true})
	if err != nil {
		return nil, err
	}
	return &Browser{h, make(chan struct{}, 1)}, nil
}

// Next returns messages that this browser has not yet passed, and leaves them on the queue.
// A call whose ctx ends passes none. Calls on one browser take turns.
func (b *Browser) Next(ctx context.Context, options GetOptions) ([]Message, error) {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	f, err := b.conn.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Get{Get: b.request(options)}})
	if err != nil {
		return nil, err
	}
	return b.await(ctx, f)
}

func (h handle) request(options GetOptions) *clusqv1.Get {
	s := options.Select
	return &clusqv1.Get{
		Handle: h.number, MaxMessages: uint32(min(max(options.Max, 0), math.MaxInt32)), WaitMillis: min(options.Wait, Forever).Milliseconds(),
		Selector: &clusqv1.Selector{MessageId: s.ID.wire(), CorrelationId: s.CorrelationID.wire(), GroupId: s.GroupID.wire()},
	}
}

// await gives the messages of a get, or takes it back.
func (h handle) await(ctx context.Context, f *future) ([]Message, error) {
	defer context.AfterFunc(ctx, func() { h.conn.calls.withdraw(f, ctx.Err()) })()
	answer, err := f.wait(context.WithoutCancel(ctx))
	got := answer.GetGot().GetMessages()
	messages := slices.Grow([]Message(nil), len(got))
	for _, wire := range got {
		messages = append(messages, messageOf(wire))
	}
	return messages, err
}
