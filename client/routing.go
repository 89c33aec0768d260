package client

import (
	"context"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// TrialPut is a put to ask about.
type TrialPut struct {
	// Manager may be empty, as in WriterOptions.
	Queue, Manager string
	// Sample gives the key, and what a workload exit sees.
	Sample Message
}

func (p TrialPut) sample() (*clusqv1.Message, error) {
	if err := checkText(clusqv1.Reason_REASON_OBJECT_NAME_ERROR, p.Queue, p.Manager); err != nil {
		return nil, err
	}
	return p.Sample.wire()
}

// Explain says where a put would go, and why. It moves no counter.
// If the put would fail, it returns that error together with the explanation.
func (c *Conn) Explain(ctx context.Context, put TrialPut) (*clusqv1.ExplainResponse, error) {
	sample, err := put.sample()
	if err != nil {
		return nil, err
	}
	response, err := c.admin().Explain(ctx, &clusqv1.ExplainRequest{Queue: put.Queue, QueueManager: put.Manager, Message: sample})
	if err != nil {
		return nil, c.callFailed(ctx, err)
	}
	return response, errorOf(response.GetFailure())
}

// TraceOptions says how a probe is followed.
type TraceOptions struct {
	// Wait is how long the probe lives. The default is 10 seconds.
	Wait time.Duration
	// Visit is told of each hop. It may be nil.
	Visit func(*clusqv1.TraceResponse)
}

// Trace sends a probe that no application sees. It fails if a message would
// not be delivered, and with ErrNoMessage if the probe has not come to an end within options.Wait.
func (c *Conn) Trace(ctx context.Context, put TrialPut, options TraceOptions) error {
	sample, err := put.sample()
	if err != nil {
		return err
	}
	var last *clusqv1.Hop
	stream, err := c.admin().Trace(ctx, &clusqv1.TraceRequest{Queue: put.Queue, QueueManager: put.Manager, WaitMillis: options.Wait.Milliseconds(), Message: sample})
	err = each(ctx, c, stream, err, func(part *clusqv1.TraceResponse) {
		last = part.GetHop()
		if options.Visit != nil {
			options.Visit(part)
		}
	})
	switch {
	case err != nil:
		return err
	case !last.GetLast():
		return errorf(clusqv1.Reason_REASON_NO_MSG_AVAILABLE, "no word of the probe has come from beyond %s; clusq status there says what holds up its messages", last.GetQueueManager())
	}
	return errorOf(last.GetFailure())
}

// DeadLetters lists, retries, forwards or discards messages of the dead-letter queue.
// A message that cannot be moved stays there, and its group says why. A discard that nothing narrows needs All.
func (c *Conn) DeadLetters(ctx context.Context, request *clusqv1.DeadLettersRequest) (*clusqv1.DeadLettersResponse, error) {
	if err := checkText(clusqv1.Reason_REASON_OBJECT_NAME_ERROR, request.GetQueue(), request.GetToQueue(), request.GetToQueueManager()); err != nil {
		return nil, err
	}
	response, err := c.admin().DeadLetters(ctx, request)
	if err != nil {
		return nil, c.callFailed(ctx, err)
	}
	return response, errorOf(response.GetFailure())
}
