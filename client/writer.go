package client

import (
	"context"
	"sync/atomic"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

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
	// DynamicName is as in ReaderOptions.
	DynamicName string
}

// Writer is a queue opened for output.
type Writer struct {
	handle
	unit *Unit
}

// OpenWriter opens a queue by name, wherever in the queue manager's clusters it is.
func (c *Conn) OpenWriter(ctx context.Context, queue string, options WriterOptions) (*Writer, error) {
	h, err := c.open(ctx, &clusqv1.Open{
		Queue: queue, QueueManager: options.Manager, Output: true, Binding: clusqv1.Binding(options.Binding), StopOnFailure: options.StopOnFailure, DynamicName: options.DynamicName,
	})
	if err != nil {
		return nil, err
	}
	return &Writer{handle: h}, nil
}

// In returns the same handle, with its puts made part of a unit of work.
func (w *Writer) In(unit *Unit) *Writer { return &Writer{w.handle, unit} }

// Receipt confirms a put. Outside a unit of work, a persistent message is on disk, and will arrive exactly once.
type Receipt struct {
	ID ID
	// Manager is where the message is, or is on its way to.
	Manager string
}

// Put waits for the confirmation. If ctx ends first, the message may still be stored.
func (w *Writer) Put(ctx context.Context, message Message) (Receipt, error) {
	return w.conn.put(ctx, &clusqv1.Put{Handle: w.number}, w.unit, message)
}

// PutAsync starts a put; puts take effect in the order in which they start. It waits only
// while 4,096 calls or 16 MiB are unconfirmed, and an error means that nothing was sent.
// The body must not change until the put is done.
func (w *Writer) PutAsync(ctx context.Context, message Message) (*Pending, error) {
	return w.conn.startPut(ctx, &clusqv1.Put{Handle: w.number}, w.unit, message)
}

// Destination is a queue by name. An empty Manager is wherever that name resolves.
type Destination struct{ Queue, Manager string }

// PutOne puts one message with no open, and so with no binding.
func (c *Conn) PutOne(ctx context.Context, to Destination, message Message) (Receipt, error) {
	return c.put(ctx, &clusqv1.Put{Queue: to.Queue, QueueManager: to.Manager}, nil, message)
}

// PutToAll puts a message to every one of the destinations, or to none.
func (c *Conn) PutToAll(ctx context.Context, destinations []Destination, message Message) ([]Receipt, error) {
	unit, receipts := c.Begin(), make([]Receipt, len(destinations))
	defer unit.drop()
	for i, to := range destinations {
		var err error
		if receipts[i], err = unit.PutOne(ctx, to, message); err != nil {
			return nil, err
		}
	}
	return receipts, unit.Commit(ctx)
}

func (c *Conn) put(ctx context.Context, put *clusqv1.Put, unit *Unit, message Message) (Receipt, error) {
	pending, err := c.startPut(ctx, put, unit, message)
	if err != nil {
		return Receipt{}, err
	}
	return pending.Wait(ctx)
}

func (c *Conn) startPut(ctx context.Context, put *clusqv1.Put, unit *Unit, message Message) (_ *Pending, err error) {
	if put.Message, err = message.wire(); err == nil {
		err = checkText(clusqv1.Reason_REASON_OBJECT_NAME_ERROR, put.GetQueue(), put.GetQueueManager())
	}
	if err != nil {
		return nil, err
	}
	pending, call := &Pending{}, &clusqv1.Call{Kind: &clusqv1.Call_Put{Put: put}}
	if unit == nil {
		pending.future, err = c.calls.start(ctx, call)
	} else {
		err = unit.join(ctx, c, &put.Unit, call, pending)
	}
	if err != nil {
		return nil, err
	}
	return pending, nil
}

// Pending is a put that has been started.
type Pending struct {
	future *future
	seen   atomic.Bool // The application has had its outcome.
}

// Done is closed once Wait would not block.
func (p *Pending) Done() <-chan struct{} { return p.future.done }

// Wait returns the outcome. It may be called again if ctx ends first.
func (p *Pending) Wait(ctx context.Context) (Receipt, error) {
	answer, err := p.future.wait(ctx)
	if ctx.Err() == nil {
		p.seen.Store(true)
	}
	return Receipt{idOf(answer.GetStored().GetMessageId()), answer.GetStored().GetQueueManager()}, err
}
