package client

import (
	"context"
	"errors"
	"math"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// GetOptions says how much to get, and how long to wait for it.
type GetOptions struct {
	// Max is the most messages to return; 0 counts as 1. Fewer may come although more are there.
	Max int
	// Wait is how long the queue may stay empty before the call fails with ErrNoMessage.
	Wait time.Duration
}

// Reader is a local queue opened for input.
type Reader struct{ handle handle }

// OpenReader opens a queue of the connected queue manager.
func (c *Conn) OpenReader(ctx context.Context, queue string) (*Reader, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Input: true})
	if err != nil {
		return nil, err
	}
	return &Reader{h}, nil
}

// Get takes messages into a unit of work. They leave the queue only when that commits.
func (r *Reader) Get(ctx context.Context, unit *Unit, options GetOptions) ([]Message, error) {
	if unit == nil || unit.conn != r.handle.conn {
		return nil, errorf(clusqv1.Reason_REASON_OPTIONS_ERROR, "a get needs a unit of work of the same connection; make one with Begin")
	}
	return r.handle.get(ctx, unit.number, options)
}

// Close leaves what has been got in its units of work.
func (r *Reader) Close(ctx context.Context) error { return r.handle.close(ctx) }

// Browser is a local queue opened to look at its messages.
type Browser struct{ handle handle }

// OpenBrowser opens a queue of the connected queue manager.
func (c *Conn) OpenBrowser(ctx context.Context, queue string) (*Browser, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Browse: true})
	if err != nil {
		return nil, err
	}
	return &Browser{h}, nil
}

// Next returns messages that this browser has not yet seen, and leaves them on the queue.
func (b *Browser) Next(ctx context.Context, options GetOptions) ([]Message, error) {
	return b.handle.get(ctx, 0, options)
}

// Close ends the browsing.
func (b *Browser) Close(ctx context.Context) error { return b.handle.close(ctx) }

// get waits for the answer even after ctx has ended. Otherwise a unit of work could hold
// messages that the application never saw, and a commit would lose them.
func (h handle) get(ctx context.Context, unit uint64, options GetOptions) ([]Message, error) {
	get := &clusqv1.Get{Handle: h.number, Unit: unit, MaxMessages: uint32(min(max(options.Max, 0), math.MaxInt32)), WaitMillis: options.Wait.Milliseconds()}
	f, err := h.conn.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Get{Get: get}})
	if err != nil {
		return nil, err
	}
	patient := context.WithoutCancel(ctx)
	defer context.AfterFunc(ctx, func() {
		_, _ = h.conn.calls.start(patient, &clusqv1.Call{Kind: &clusqv1.Call_Cancel{Cancel: &clusqv1.Cancel{Call: f.id}}}) // If this fails, so has the get.
	})()
	answer, err := f.wait(patient)
	if errors.Is(err, ErrNoMessage) && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	var messages []Message
	for _, wire := range answer.GetGot().GetMessages() {
		messages = append(messages, messageOf(wire))
	}
	return messages, err
}

// Unit is a unit of work: gets that take effect together or not at all. After Commit or
// Backout it is empty, and can be used again. It is backed out if the connection ends.
type Unit struct {
	conn   *Conn
	number uint64
}

// Begin returns an empty unit of work.
func (c *Conn) Begin() *Unit { return &Unit{c, c.lastUnit.Add(1)} }

// Commit removes the unit's messages from their queues for good.
func (u *Unit) Commit(ctx context.Context) error {
	wait, err := u.CommitAsync(ctx)
	if err != nil {
		return err
	}
	return wait(ctx)
}

// CommitAsync starts the commit, and returns a function that waits for it. The unit
// can be used again at once, so that the next get need not wait for the disk.
func (u *Unit) CommitAsync(ctx context.Context) (wait func(context.Context) error, err error) {
	f, err := u.conn.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Commit{Commit: &clusqv1.Commit{Unit: u.number}}})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) error {
		_, err := f.wait(ctx)
		return err
	}, nil
}

// Backout returns the unit's messages to their places.
func (u *Unit) Backout(ctx context.Context) error {
	_, err := u.conn.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Backout{Backout: &clusqv1.Backout{Unit: u.number}}})
	return err
}
