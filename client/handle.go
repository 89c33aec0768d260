package client

import (
	"context"
	"errors"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// handle is an open queue.
type handle struct {
	conn   *Conn
	number uint64
	name   string
	made   bool // The open has made a dynamic queue.
}

func (c *Conn) open(ctx context.Context, open *clusqv1.Open) (handle, error) {
	if err := checkText(clusqv1.Reason_REASON_OBJECT_NAME_ERROR, open.GetQueue(), open.GetQueueManager(), open.GetDynamicName()); err != nil {
		return handle{}, err
	}
	number, asked := c.lastNumber.Add(1), open.GetQueue()
	open.Handle = number
	opened := func(answer *clusqv1.Answer) handle {
		name := answer.GetOpened().GetQueue()
		return handle{conn: c, number: number, name: name, made: name != asked}
	}
	f, err := c.calls.start(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Open{Open: open}})
	if err != nil {
		return handle{}, err
	}
	answer, err := f.wait(ctx)
	if err != nil && ctx.Err() != nil {
		go func() { // The queue may yet open, and nobody else would close it. This ends with the connection.
			if answer, err := f.wait(context.WithoutCancel(ctx)); err == nil {
				_ = opened(answer).discard(ctx) // There is nobody left to tell.
			}
		}()
	}
	return opened(answer), err
}

// discard closes a handle that the application never had, with any queue made for it. ctx bounds only the wait.
func (h handle) discard(ctx context.Context) error {
	f, err := h.conn.calls.startNow(&clusqv1.Call{Kind: &clusqv1.Call_Close{Close: &clusqv1.Close{Handle: h.number, Delete: h.made}}})
	if err == nil {
		_, err = f.wait(ctx)
	}
	return err
}

// Name is the queue's name. If a model queue was opened, it is that of the dynamic queue.
func (h handle) Name() string { return h.name }

func (h handle) close(ctx context.Context, request *clusqv1.Close) error {
	request.Handle = h.number
	_, err := h.conn.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Close{Close: request}})
	return err
}

// Close gives up the handle, and deletes a temporary queue. Units of work go on.
// A Writer's Close first waits for the puts that have been started.
func (h handle) Close(ctx context.Context) error { return h.close(ctx, &clusqv1.Close{}) }

// DeleteOptions says what a Delete may take with it.
type DeleteOptions struct {
	// Purge discards the queue's messages. Without it, the queue must be empty.
	Purge bool
}

// Delete is Close, and also deletes a permanent dynamic queue.
func (h handle) Delete(ctx context.Context, options DeleteOptions) error {
	return h.close(ctx, &clusqv1.Close{Delete: true, Purge: options.Purge})
}

// Attributes is a queue's attributes by their MQSC keywords. Numbers are integers, flags
// such as TRIGGER are booleans, and the rest is text.
type Attributes map[string]Property

// Inquire returns the attributes of a queue of any type that is defined here, or those that a cluster
// advertises for one that is not. A local queue's include CURDEPTH, IPPROCS and OPPROCS.
func (c *Conn) Inquire(ctx context.Context, queue string) (Attributes, error) {
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Inquire: true})
	if err != nil {
		return nil, err
	}
	answer, err := c.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Inquire{Inquire: &clusqv1.Inquire{Handle: h.number}}})
	attributes := Attributes{}
	for _, attribute := range answer.GetInquired().GetAttributes() {
		property := TextProperty(attribute.GetText())
		switch value := attribute.GetValue().(type) {
		case *clusqv1.Attribute_Number:
			property = IntProperty(value.Number)
		case *clusqv1.Attribute_Flag:
			property = BoolProperty(value.Flag)
		}
		attributes[attribute.GetName()] = property
	}
	return attributes, errors.Join(err, h.discard(ctx))
}

// Set changes a local queue's PUT, GET, TRIGGER, TRIGTYPE, TRIGDPTH, TRIGMPRI or TRIGDATA, all or none.
func (c *Conn) Set(ctx context.Context, queue string, attributes Attributes) error {
	set := &clusqv1.Set{}
	for keyword, property := range attributes {
		attribute := &clusqv1.Attribute{Name: keyword, Value: &clusqv1.Attribute_Text{Text: property.String()}}
		if flag, is := property.Bool(); is {
			attribute.Value = &clusqv1.Attribute_Flag{Flag: flag}
		}
		if err := checkText(clusqv1.Reason_REASON_SELECTOR_ERROR, keyword, attribute.GetText()); err != nil {
			return err
		}
		set.Attributes = append(set.Attributes, attribute)
	}
	h, err := c.open(ctx, &clusqv1.Open{Queue: queue, Set: true})
	if err != nil {
		return err
	}
	set.Handle = h.number
	_, err = c.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Set{Set: set}})
	return errors.Join(err, h.discard(ctx))
}
