package session

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// normalSelector returns nil for one that selects everything.
func normalSelector(s *clusqv1.Selector) (*clusqv1.Selector, error) {
	if len(s.GetMessageId())+len(s.GetCorrelationId())+len(s.GetGroupId()) == 0 {
		return nil, nil
	}
	if !descriptor.Pad(&s.MessageId, &s.CorrelationId, &s.GroupId) {
		return nil, reason.Errorf(reason.BadDescriptor, "an id to select by is too long; ids have at most %d bytes", descriptor.IDBytes)
	}
	return s, nil
}

func waitOf(millis int64) time.Duration {
	return time.Duration(min(max(millis, 0), math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

func (c *connection) get(id uint64, get *clusqv1.Get) error {
	h, err := c.find(get.GetHandle())
	selector, errSelector := normalSelector(get.GetSelector())
	if err := errors.Join(err, errSelector); err != nil {
		return err
	}
	if err := c.service.checkAlias(h); err != nil {
		return err
	}
	limit, patience := max(1, int(get.GetMaxMessages())), waitOf(get.GetWaitMillis())
	if get.GetUnit() == 0 {
		if !h.options.GetBrowse() {
			return reason.Errorf(reason.NotOpenForBrowse, "queue %s was not opened for browsing", h.queue)
		}
		look := h.reader.NewLook()
		h.lastLook, h.lastLookCall = look, id
		return c.fetch(id, patience, func(ctx context.Context) (queue.Haul, error) { return look.Browse(ctx, selector, limit) })
	}
	if !h.options.GetInput() {
		return reason.Errorf(reason.NotOpenForInput, "queue %s was not opened for input", h.queue)
	}
	u, err := c.unit(get.GetUnit())
	if err != nil {
		return err
	}
	own := c.work.Begin()
	if !u.addGet(id, own) {
		return reason.Errorf(reason.BadOptions, "the unit of work already has a get with id %d; give each call its own", id)
	}
	err = c.fetch(id, patience, func(ctx context.Context) (queue.Haul, error) {
		haul, err := h.reader.Take(ctx, own, selector, limit)
		if err != nil {
			u.dropGet(id)
		}
		return haul, err
	})
	if err != nil {
		u.dropGet(id)
	}
	return err
}

func (c *connection) fetch(id uint64, patience time.Duration, read func(context.Context) (queue.Haul, error)) error {
	return c.background(id, patience, func(ctx context.Context, answer *clusqv1.Answer) (int64, error) {
		haul, err := read(ctx)
		answer.Result = &clusqv1.Answer_Got{Got: &clusqv1.Got{Messages: haul.Messages}}
		return haul.Bytes, err
	})
}

// cancel takes back a get, answered or not, before the next call is read. Its place among the
// waiting is free at once; the answers to the Cancels bound those that have yet to end.
func (c *connection) cancel(call uint64) {
	for _, u := range c.units {
		u.dropGet(call)
	}
	c.mu.Lock()
	var look *queue.Look
	for _, h := range c.handles {
		if h.lastLookCall == call {
			look = h.lastLook
		}
	}
	if endWait := c.waiting[call]; endWait != nil {
		endWait()
		delete(c.waiting, call)
	}
	c.mu.Unlock()
	if look != nil {
		look.Undo()
	}
}
