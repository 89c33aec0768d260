package client

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxRequests keeps a connection's requests within the gets that a queue manager lets it
// have waiting. Further ones wait their turn before they are put.
const maxRequests = 192

// Requester sends requests, and waits for the reply to each.
type Requester struct {
	replies   *Reader
	temporary bool
}

// RequesterOptions says where replies come. The zero value suits most uses.
type RequesterOptions struct {
	// ReplyQueue is a local queue, which others may share. If it is empty a temporary
	// one is made, and the requests and their replies are not persistent.
	ReplyQueue string
}

// NewRequester opens the queue that it takes its replies from.
func (c *Conn) NewRequester(ctx context.Context, options RequesterOptions) (*Requester, error) {
	replies, err := c.OpenReader(ctx, cmp.Or(options.ReplyQueue, "SYSTEM.DEFAULT.MODEL.QUEUE"), ReaderOptions{Sharing: Shared, DynamicName: "REPLY.*"})
	if err != nil {
		return nil, err
	}
	return &Requester{replies, options.ReplyQueue == ""}, nil
}

// Request puts a message and waits for its reply, or for a report that it has asked for.
// If ctx has a deadline, the request expires then, and so does a reply made with Unit.Reply.
func (r *Requester) Request(ctx context.Context, to Destination, request Message) (Message, error) {
	conn := r.replies.conn
	request.ID, request.ReplyToQueue, request.ReplyToManager = NewID(), r.replies.Name(), ""
	if deadline, bounded := ctx.Deadline(); bounded && request.Lifetime == 0 {
		request.Lifetime = max(time.Millisecond, time.Until(deadline))
	}
	if r.temporary && request.Persistence == Persistent {
		return Message{}, errorf(clusqv1.Reason_REASON_PERSISTENT_NOT_ALLOWED, "a persistent request needs a reply queue that outlives the connection; name one in RequesterOptions")
	} else if r.temporary {
		request.Persistence = NonPersistent
	}
	select {
	case conn.requests <- struct{}{}:
		defer func() { <-conn.requests }()
	case <-ctx.Done():
		return Message{}, ctx.Err()
	}
	if request.Reports.PassCorrelationID {
		request.CorrelationID = cmp.Or(request.CorrelationID, request.ID) // A zero one would select every reply.
	}
	if _, err := conn.PutOne(ctx, to, request); err != nil {
		return Message{}, err
	}
	unit := conn.Begin()
	defer unit.drop()
	for {
		replies, err := r.replies.Get(ctx, unit, GetOptions{Wait: Forever, Select: Selector{CorrelationID: replyCorrelation(request)}})
		if err != nil {
			return Message{}, err
		}
		committed, err := unit.CommitAsync(context.WithoutCancel(ctx))
		if err == nil {
			err = committed(ctx)
		}
		if !errors.Is(err, ErrBackedOut) || r.temporary {
			return replies[0], nil // The reply is here, whatever became of the copy on the queue.
		}
	}
}

// replyCorrelation is the correlation id of the replies to a request, and of its reports.
func replyCorrelation(request Message) ID {
	if request.Reports.PassCorrelationID {
		return request.CorrelationID
	}
	return request.ID
}

// Close deletes a temporary reply queue.
func (r *Requester) Close(ctx context.Context) error { return r.replies.Close(ctx) }

// Reply puts the answer to a request within the unit. The reply gets the request's id
// as its correlation id (or, with Reports.PassCorrelationID, the request's correlation id), its persistence, and what is left of its lifetime.
// Unless it has a traceparent property, it gets the request's, with its tracestate.
func (u *Unit) Reply(ctx context.Context, request, reply Message) (Receipt, error) {
	if request.ReplyToQueue == "" {
		return Receipt{}, errorf(clusqv1.Reason_REASON_MISSING_REPLY_TO_Q, "message %v names no reply-to queue", request.ID)
	}
	reply.CorrelationID, reply.Persistence = replyCorrelation(request), request.Persistence
	if request.Lifetime > 0 && reply.Lifetime == 0 {
		reply.Lifetime = max(time.Millisecond, time.Until(request.PutTime.Add(request.Lifetime)))
	}
	_, traced := request.Properties["traceparent"]
	if _, own := reply.Properties["traceparent"]; traced && !own {
		properties := map[string]Property{}
		maps.Copy(properties, reply.Properties)
		for _, key := range []string{"traceparent", "tracestate"} {
			if value, given := request.Properties[key]; given {
				properties[key] = value
			}
		}
		reply.Properties = properties
	}
	return u.PutOne(ctx, Destination{request.ReplyToQueue, request.ReplyToManager}, reply)
}
