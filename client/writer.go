package client

import (
	"context"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// handle is an open queue.
type handle struct {
	conn   *Conn
	number uint64
}

func (c *Conn) open(ctx context.Context, open *clusqv1.Open) (handle, error) {
	if err := checkText(clusqv1.Reason_REASON_OBJECT_NAME_ERROR, open.GetQueue(), open.GetQueueManager()); err != nil {
		return handle{}, err
	}
	f, err := c.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Open{Open: open}})
	if err != nil {
		return handle{}, err
	}
	answer, err := f.wait(ctx)
	if err != nil && ctx.Err() != nil {
		go func() { // The queue may yet open, and nobody else would close it. This ends with the connection.
			ctx := context.WithoutCancel(ctx)
			if late, err := f.wait(ctx); err == nil {
				_ = handle{c, late.GetOpened().GetHandle()}.close(ctx)
			}
		}()
	}
	return handle{c, answer.GetOpened().GetHandle()}, err
}

func (h handle) close(ctx context.Context) error {
	_, err := h.conn.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Close{Close: &clusqv1.Close{Handle: h.number}}})
	return err
}

// Binding says when the instance of a cluster queue is chosen.
type Binding int

// The bindings.
const (
	BindingOfQueue = Binding(clusqv1.Binding_BINDING_UNSPECIFIED) // The queue's DEFBIND.
	BindOnOpen     = Binding(clusqv1.Binding_BINDING_OPEN)        // Once: all messages go to one instance, in order.
	BindNotFixed   = Binding(clusqv1.Binding_BINDING_NOT_FIXED)   // At each put.
	BindOnGroup    = Binding(clusqv1.Binding_BINDING_GROUP)       // Once for each GroupID.
)

// WriterOptions says how a queue is opened for output. The zero value suits most uses.
type WriterOptions struct {
	// Manager sends to that queue manager, whose queue need not be in a cluster. Replies use it.
	Manager string
	Binding Binding
	// StopOnFailure refuses every put after one that the queue manager has refused, so that PutAsync leaves no gap.
	StopOnFailure bool
}

// Writer is a queue opened for output.
type Writer struct{ handle handle }

// OpenWriter opens a queue by name, wherever in the queue manager's clusters it is.
func (c *Conn) OpenWriter(ctx context.Context, queue string, options WriterOptions) (*Writer, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, QueueManager: options.Manager, Output: true, Binding: clusqv1.Binding(options.Binding), StopOnFailure: options.StopOnFailure})
	if err != nil {
		return nil, err
	}
	return &Writer{h}, nil
}

// Receipt confirms a put. A persistent message is on disk, and will arrive exactly once.
type Receipt struct {
	ID ID
	// Manager is where the message is, or is on its way to.
	Manager string
}

// Put waits for the confirmation. If ctx ends first, the message may still be stored.
func (w *Writer) Put(ctx context.Context, message Message) (Receipt, error) {
	pending, err := w.PutAsync(ctx, message)
	if err != nil {
		return Receipt{}, err
	}
	return pending.Wait(ctx)
}

// PutAsync starts a put; puts take effect in the order in which they start. It waits only
// while 4,096 calls or 16 MiB are unconfirmed, and an error means that nothing was sent.
// The body must not change until the put is done.
func (w *Writer) PutAsync(ctx context.Context, message Message) (*Pending, error) {
	wire, err := message.wire()
	if err != nil {
		return nil, err
	}
	f, err := w.handle.conn.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Put{Put: &clusqv1.Put{Handle: w.handle.number, Message: wire}}})
	if err != nil {
		return nil, err
	}
	return &Pending{f}, nil
}

// Close waits for the puts that have been started.
func (w *Writer) Close(ctx context.Context) error { return w.handle.close(ctx) }

// Pending is a put that has been started.
type Pending struct{ future *future }

// Done is closed once Wait would not block.
func (p *Pending) Done() <-chan struct{} { return p.future.done }

// Wait returns the outcome. It may be called again if ctx ends first.
func (p *Pending) Wait(ctx context.Context) (Receipt, error) {
	answer, err := p.future.wait(ctx)
	return Receipt{idOf(answer.GetStored().GetMessageId()), answer.GetStored().GetQueueManager()}, err
}
