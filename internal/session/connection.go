package session

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/dispatch"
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

// Past these bounds on the messages that have been got and not yet sent, gets wait.
const (
	maxUnreadBytes      = 32 << 20
	maxTotalUnreadBytes = 128 << 20
)

const helloTimeout = 10 * time.Second

// connection is one session. Calls that may wait run in goroutines of their own; the rest run in order.
type connection struct {
	service *Service
	ctx     context.Context
	end     context.CancelCauseFunc
	closed  chan struct{}
	answers *answers
	work    *queue.Work
	units   map[uint64]*unit
	waiters sync.WaitGroup
	// identity and journal are set by the Hello.
	identity *Identity
	clientID string
	journal  *journal

	unread *queue.Allowance

	mu      sync.Mutex
	handles map[uint64]*handle
	waiting map[uint64]context.CancelFunc // By call.
}

func newConnection(s *Service, stream clusqv1.QueueService_SessionServer) *connection {
	c := &connection{
		service: s, closed: make(chan struct{}), answers: newAnswers(stream), work: s.newWork(),
		units: map[uint64]*unit{}, handles: map[uint64]*handle{}, waiting: map[uint64]context.CancelFunc{},
	}
	c.ctx, c.end = context.WithCancelCause(stream.Context())
	c.unread = s.unread.NewAllowance(c.ctx, maxUnreadBytes)
	return c
}

func (s *Service) newWork() *queue.Work {
	return s.queues.NewWork(func() int { return s.catalog.Manager().Int(object.MaxUncommitted) })
}

// serve returns an error only if the client breaks the protocol.
func (c *connection) serve(frames <-chan *clusqv1.SessionRequest) error {
	greeting := time.NewTimer(helloTimeout)
	defer greeting.Stop()
	for c.ctx.Err() == nil {
		select {
		case <-greeting.C:
			if c.identity == nil {
				return fmt.Errorf("no Hello came within %v", helloTimeout)
			}
		case frame, open := <-frames:
			if !open {
				return nil
			}
			if err := c.serveFrame(frame); err != nil {
				return err
			}
		case <-c.ctx.Done():
		}
	}
	return nil
}

func (c *connection) serveFrame(frame *clusqv1.SessionRequest) error {
	if !c.journal.settle(frame.GetSettled()) {
		return fmt.Errorf("a client that gives a client_id must settle its answers before there are %d", maxUnsettled)
	}
	calls := frame.GetCalls()
	for i, call := range calls {
		if hello := call.GetHello(); call.GetId() == 0 || (c.identity == nil) != (hello.GetProtocol() > 0) {
			return errors.New("a session starts with one Hello that names its protocol, and every call has an id above 0")
		}
		if c.answers.awaitRoom(c.ctx); c.ctx.Err() != nil {
			return nil
		}
		c.handle(call, i+1 < len(calls) && calls[i+1].GetGet() != nil)
	}
	return nil
}

// close backs out what was not committed.
func (c *connection) close() {
	c.end(nil)
	for number := range c.units {
		if unit := c.endUnit(number); reason.Of(context.Cause(c.ctx)) == reason.Stopping {
			unit.Abandon() // That is no fault of the messages.
		} else {
			unit.Backout()
		}
	}
	c.waiters.Wait()
	for _, h := range c.handles {
		h.close()
	}
	c.service.unregister(c)
	close(c.closed)
}

func (c *connection) handle(call *clusqv1.Call, getFollows bool) {
	var (
		id     = call.GetId()
		answer = &clusqv1.Answer{Id: id}
		ticket store.Ticket
		err    error
	)
	switch kind := call.GetKind().(type) {
	case *clusqv1.Call_Put:
		ticket = c.put(kind.Put, answer)
	case *clusqv1.Call_Get:
		if err = c.get(id, kind.Get); err == nil {
			return
		}
	case *clusqv1.Call_Open:
		if err = c.background(id, math.MaxInt64, func(ctx context.Context, answer *clusqv1.Answer) (int64, error) {
			return 0, c.open(ctx, kind.Open, answer)
		}); err == nil {
			return
		}
	case *clusqv1.Call_Commit:
		c.commit(kind.Commit, answer, getFollows)
		return
	case *clusqv1.Call_Backout:
		c.endUnit(kind.Backout.GetUnit()).Backout()
	case *clusqv1.Call_Close:
		err = c.closeHandle(kind.Close)
	case *clusqv1.Call_Inquire:
		err = c.inquire(kind.Inquire, answer)
	case *clusqv1.Call_Set:
		err = c.set(kind.Set)
	case *clusqv1.Call_Cancel:
		c.cancel(kind.Cancel.GetCall())
	case *clusqv1.Call_Hello:
		if err = c.greet(kind.Hello, answer); err != nil {
			c.end(err)
		}
	default:
		err = reason.Errorf(reason.NotSupported, "this queue manager does not know the call; upgrade it")
	}
	if err != nil {
		answer = failed(id, err)
	}
	c.answers.add(pending{answer: answer, ticket: ticket})
}

// commit is in no hurry for a consumer that has gone on to its next get. The message that it
// waits for then brings a sync that serves for both.
func (c *connection) commit(commit *clusqv1.Commit, answer *clusqv1.Answer, getFollows bool) {
	unit, s := c.endUnit(commit.GetUnit()), c.service.store
	change := func(tx *store.Tx) {
		unit.Commit(tx)
		c.journal.note(answer)
	}
	if getFollows && !unit.HasPuts() {
		c.answers.add(pending{answer: answer, ticket: s.UpdateSoon(change), hurry: s.Reseal})
	} else {
		c.answers.add(pending{answer: answer, ticket: s.Update(change)})
	}
}

// background runs a call that may wait, for at most the given time. One that the
// session's end cuts short gets no answer, since it can be made again. run says what it has spent of c.unread.
func (c *connection) background(id uint64, patience time.Duration, run func(context.Context, *clusqv1.Answer) (int64, error)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) >= maxWaiting || c.waiting[id] != nil {
		return reason.Errorf(reason.ResourceProblem, "a connection may have %d opens and gets waiting, each with its own id; use another connection", maxWaiting)
	}
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	c.waiting[id] = cancel
	c.waiters.Go(func() {
		defer cancel()
		growStack()
		answer := &clusqv1.Answer{Id: id}
		spent, err := run(ctx, answer)
		if c.ctx.Err() != nil {
			c.unread.Return(spent)
			return
		} else if err != nil {
			answer = failed(id, err)
		}
		c.answers.add(pending{answer: answer, sent: func() { c.answered(id, spent) }})
	})
	return nil
}

// answered ends the wait of a call.
func (c *connection) answered(id uint64, bytes int64) {
	c.unread.Return(bytes)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, id)
}

// put notes a refusal too: were it tried again after a reconnection, it could overtake later puts.
func (c *connection) put(put *clusqv1.Put, answer *clusqv1.Answer) store.Ticket {
	h, parcel, err := c.prepare(put)
	conclude := func() {
		if err == nil {
			answer.Result = &clusqv1.Answer_Stored{Stored: parcel.Receipt}
			return
		}
		answer.Result = &clusqv1.Answer_Failure{Failure: reason.Failure(err)}
		if h != nil && h.failure == nil && h.options.GetStopOnFailure() {
			h.failure = reason.Errorf(reason.Of(err), "an earlier put on this handle failed: %v", err)
		}
	}
	if put.GetUnit() == 0 {
		return c.service.store.Update(func(tx *store.Tx) {
			if err == nil {
				err = parcel.StoreIfAdmitted(tx)
			}
			conclude()
			c.journal.note(answer)
		})
	}
	var into *unit
	if err == nil {
		into, err = c.unit(put.GetUnit())
	}
	if err == nil {
		c.service.store.View(func() { err = into.puts.Stage(parcel) })
	}
	conclude()
	return nil
}

func (c *connection) prepare(put *clusqv1.Put) (h *handle, parcel *dispatch.Parcel, err error) {
	if put.GetHandle() != 0 {
		if h, err = c.find(put.GetHandle()); err != nil {
			return nil, nil, err
		}
	}
	switch err = c.service.checkLength(c.identity.user, put.GetMessage()); {
	case h != nil && h.failure != nil:
		err = h.failure
	case err != nil:
	case h == nil:
		opening := dispatch.Opening{Queue: put.GetQueue(), Manager: put.GetQueueManager(), Application: c.identity.Application}
		parcel, err = c.service.prepareOne(c.ctx, c.identity.user, opening, put.GetMessage())
	case h.writer == nil:
		err = reason.Errorf(reason.NotOpenForOutput, "queue %s was not opened for output", h.queue)
	default:
		if err = c.identity.user.PermitReports(put.GetMessage()); err == nil {
			parcel, err = h.writer.Prepare(c.ctx, put.GetMessage())
		}
	}
	return h, parcel, err
}
