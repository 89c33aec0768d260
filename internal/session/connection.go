package session

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Past these bounds a connection's calls are refused.
const (
	maxWaiting = 256 // Opens and gets that have not been answered.
	maxUnits   = 4096
)

// connection is one session. Calls that may wait run in goroutines of their own; the rest run in order.
type connection struct {
	service *Service
	ctx     context.Context
	answers *answers
	work    *queue.Work
	units   map[uint64]*queue.Unit
	greeted bool
	waiters sync.WaitGroup

	mu         sync.Mutex
	handles    map[uint64]*handle
	lastHandle uint64
	waiting    map[uint64]context.CancelFunc // By call.
}

func newConnection(ctx context.Context, s *Service, stream clusqv1.QueueService_SessionServer) *connection {
	return &connection{
		service: s, ctx: ctx, answers: startAnswers(stream),
		work:  s.queues.NewWork(func() int { return s.catalog.Manager().Int(object.MaxUncommitted) }),
		units: map[uint64]*queue.Unit{}, handles: map[uint64]*handle{}, waiting: map[uint64]context.CancelFunc{},
	}
}

// serve returns an error only if the client breaks the protocol.
func (c *connection) serve(frames <-chan *clusqv1.SessionRequest) error {
	for c.ctx.Err() == nil {
		select {
		case frame, open := <-frames:
			if !open {
				return nil
			}
			for _, call := range frame.GetCalls() {
				if c.greeted = c.greeted || call.GetHello().GetProtocol() > 0; !c.greeted || call.GetId() == 0 {
					return errors.New("a session starts with a Hello that names its protocol, and every call has an id above 0")
				}
				c.handle(call)
			}
		case <-c.ctx.Done():
		}
	}
	return nil
}

// close backs out what was not committed. The connection's context has ended.
func (c *connection) close() {
	for _, unit := range c.units {
		unit.Backout()
	}
	c.waiters.Wait()
	for _, h := range c.handles {
		h.close()
	}
	c.answers.close()
}

func (c *connection) handle(call *clusqv1.Call) {
	var (
		answer = &clusqv1.Answer{Id: call.GetId()}
		ticket store.Ticket
		err    error
	)
	switch kind := call.GetKind().(type) {
	case *clusqv1.Call_Put:
		var stored *clusqv1.Stored
		stored, ticket, err = c.put(kind.Put)
		answer.Result = &clusqv1.Answer_Stored{Stored: stored}
	case *clusqv1.Call_Get:
		if err = c.get(call.GetId(), kind.Get); err == nil {
			return
		}
	case *clusqv1.Call_Open:
		if err = c.background(call.GetId(), math.MaxInt64, func(ctx context.Context, answer *clusqv1.Answer) error { return c.open(ctx, kind.Open, answer) }); err == nil {
			return
		}
	case *clusqv1.Call_Commit:
		ticket = c.endUnit(kind.Commit.GetUnit()).Commit()
	case *clusqv1.Call_Backout:
		c.endUnit(kind.Backout.GetUnit()).Backout()
	case *clusqv1.Call_Close:
		err = c.closeHandle(kind.Close.GetHandle())
	case *clusqv1.Call_Cancel:
		c.cancel(kind.Cancel.GetCall())
	case *clusqv1.Call_Hello:
		answer.Result = &clusqv1.Answer_Welcome{Welcome: &clusqv1.Welcome{Protocol: min(protocol, kind.Hello.GetProtocol()), QueueManager: c.service.catalog.Manager().Name}}
	default:
		err = reason.Errorf(reason.NotSupported, "this queue manager does not know the call; upgrade it")
	}
	if err != nil {
		answer = failed(call.GetId(), err)
	}
	c.answers.after(ticket, answer)
}

// background runs a call that may wait, for at most the given time.
func (c *connection) background(id uint64, patience time.Duration, run func(context.Context, *clusqv1.Answer) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) >= maxWaiting || c.waiting[id] != nil {
		return reason.Errorf(reason.ResourceProblem, "a connection may have %d opens and gets waiting, each with its own id; use another connection", maxWaiting)
	}
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	c.waiting[id] = cancel
	c.waiters.Go(func() {
		defer cancel()
		answer := &clusqv1.Answer{Id: id}
		if err := run(ctx, answer); err != nil && c.service.running.Err() != nil {
			answer = failed(id, c.service.stopping())
		} else if err != nil {
			answer = failed(id, err)
		}
		c.answers.send(answer)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, id)
	})
	return nil
}

func (c *connection) cancel(id uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cancel := c.waiting[id]; cancel != nil {
		cancel()
	}
}

func (c *connection) put(put *clusqv1.Put) (stored *clusqv1.Stored, ticket store.Ticket, err error) {
	h, err := c.find(put.GetHandle())
	switch {
	case err != nil:
		return nil, nil, err
	case h.writer == nil:
		return nil, nil, reason.Errorf(reason.NotOpenForOutput, "queue %s was not opened for output", h.options.GetQueue())
	case h.failure != nil:
		return nil, nil, h.failure
	}
	stored, ticket, err = h.writer.Put(c.ctx, put.GetMessage())
	if err != nil && h.options.GetStopOnFailure() {
		h.failure = reason.Errorf(reason.Of(err), "an earlier put on this handle failed: %v", err)
	}
	return stored, ticket, err
}

func (c *connection) get(id uint64, get *clusqv1.Get) error {
	h, err := c.find(get.GetHandle())
	browsing := get.GetUnit() == 0
	switch {
	case err != nil:
		return err
	case browsing && !h.options.GetBrowse():
		return reason.Errorf(reason.NotOpenForBrowse, "queue %s was not opened for browsing", h.options.GetQueue())
	case !browsing && !h.options.GetInput():
		return reason.Errorf(reason.NotOpenForInput, "queue %s was not opened for input", h.options.GetQueue())
	}
	unit := c.units[get.GetUnit()]
	if unit == nil && !browsing {
		if len(c.units) >= maxUnits {
			return reason.Errorf(reason.UnitTooLarge, "this connection has %d units of work open; commit or back out some", maxUnits)
		}
		unit = c.work.Begin()
		c.units[get.GetUnit()] = unit
	}
	limit := max(1, int(get.GetMaxMessages()))
	wait := time.Duration(min(max(get.GetWaitMillis(), 0), math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
	return c.background(id, wait, func(ctx context.Context, answer *clusqv1.Answer) (err error) {
		got := &clusqv1.Got{}
		if answer.Result = (&clusqv1.Answer_Got{Got: got}); browsing {
			got.Messages, err = h.reader.Browse(ctx, limit)
		} else {
			got.Messages, err = h.reader.Get(ctx, unit, limit)
		}
		return err
	})
}

// endUnit gives an empty unit for a number that has not been used.
func (c *connection) endUnit(number uint64) *queue.Unit {
	unit := c.units[number]
	if delete(c.units, number); unit == nil {
		return c.work.Begin()
	}
	return unit
}
