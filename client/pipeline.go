package client

import (
	"context"
	"sync"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// A call waits to start while this many are unanswered, or this many bytes of bodies are.
const (
	maxUnanswered      = 4096
	maxUnansweredBytes = 16 << 20
	// A frame takes no further call that would bring it past this size.
	frameBytes = 256 << 10
)

// pipeline sends calls in order, many to a frame, without waiting for their answers. It outlives each link.
type pipeline struct {
	work chan struct{}

	mu         sync.Mutex
	lastID     uint64
	unsent     []*future
	unanswered map[uint64]*future
	durable    []*future // The puts and commits that are not settled, oldest first.
	bytes      int
	room       chan struct{} // Closed when answers come, if anyone waits for that.
	err        error         // Why it has ended.
	sessionState
}

// future is a call that has been started.
type future struct {
	id       uint64
	call     *clusqv1.Call // Until it is answered.
	bytes    int
	deadline time.Time // Of a get's wait.
	// inDoubt is true from its sending until its answer, of a call that would outlive its session.
	inDoubt bool
	done    chan struct{}
	answer  *clusqv1.Answer
	err     error
}

func isDurable(call *clusqv1.Call) bool {
	return call.GetCommit() != nil || call.GetPut() != nil && call.GetPut().GetUnit() == 0
}

func newPipeline() *pipeline {
	return &pipeline{work: make(chan struct{}, 1), unanswered: map[uint64]*future{}, sessionState: newSessionState()}
}

func (f *future) answered() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

func (f *future) wait(ctx context.Context) (*clusqv1.Answer, error) {
	if f.answered() {
		return f.answer, f.err
	}
	select {
	case <-f.done:
		return f.answer, f.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// start fails only if the call will never be sent.
func (p *pipeline) start(ctx context.Context, call *clusqv1.Call) (*future, error) {
	f := &future{call: call, bytes: sizeOf(call.GetPut().GetMessage()), done: make(chan struct{})}
	if get := call.GetGet(); get != nil {
		f.deadline = time.Now().Add(time.Duration(get.GetWaitMillis()) * time.Millisecond)
	}
	for ctx.Err() == nil {
		room, err := p.enqueue(f)
		if room == nil {
			return f, err
		}
		select {
		case <-room:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

// enqueue returns a channel to wait on if there is no room.
func (p *pipeline) enqueue(f *future) (room <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err != nil {
		return nil, p.err
	}
	if len(p.unanswered) >= maxUnanswered || p.bytes > 0 && p.bytes+f.bytes > maxUnansweredBytes {
		if p.room == nil {
			p.room = make(chan struct{})
		}
		return p.room, nil
	}
	p.admit(f)
	return nil, nil
}

// startNow does not wait for room. It is for a call that undoes another, of which there is one at most for each that has waited.
func (p *pipeline) startNow(call *clusqv1.Call) (*future, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err != nil {
		return nil, p.err
	}
	f := &future{call: call, done: make(chan struct{})}
	p.admit(f)
	return f, nil
}

// withdraw fails a get that has no answer yet. The Cancel goes ahead of every later
// call, so no commit can remove a message that the application has not been given.
func (p *pipeline) withdraw(get *future, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if get.call != nil {
		p.finish(get, nil, cause)
		p.admit(&future{call: &clusqv1.Call{Kind: &clusqv1.Call_Cancel{Cancel: &clusqv1.Cancel{Call: get.id}}}, done: make(chan struct{})})
	}
}

func (p *pipeline) admit(f *future) {
	p.lastID++
	f.id, f.call.Id = p.lastID, p.lastID
	p.unanswered[f.id] = f
	if p.bytes += f.bytes; isDurable(f.call) {
		p.durable = append(p.durable, f)
	}
	p.queue(f)
}

// queue answers a call itself if a reconnection has decided it.
func (p *pipeline) queue(f *future) {
	if decided, err := p.decide(f.call); decided {
		p.finish(f, nil, err)
		return
	}
	p.unsent = append(p.unsent, f)
	select {
	case p.work <- struct{}{}:
	default:
	}
}

func (p *pipeline) finish(f *future, answer *clusqv1.Answer, err error) {
	delete(p.unanswered, f.id)
	p.bytes -= f.bytes
	p.learn(f.call, answer, err)
	f.call, f.answer, f.err, f.inDoubt = nil, answer, err, false
	close(f.done)
	if p.room != nil {
		close(p.room)
		p.room = nil
	}
}

func (p *pipeline) nextFrame() *clusqv1.SessionRequest {
	p.mu.Lock()
	defer p.mu.Unlock()
	frame, size, taken := &clusqv1.SessionRequest{Settled: p.lastID}, 0, 0
	for _, f := range p.unsent {
		if size += f.bytes; size > frameBytes && len(frame.GetCalls()) > 0 {
			break
		}
		if taken++; f.call != nil {
			frame.Calls, f.inDoubt = append(frame.Calls, f.call), isDurable(f.call)
		}
	}
	p.unsent = p.unsent[taken:]
	for len(p.durable) > 0 && p.durable[0].call == nil {
		p.durable = p.durable[1:]
	}
	if len(p.durable) > 0 {
		frame.Settled = p.durable[0].id - 1
	}
	return frame
}

// send ends its side of the stream once closing is closed, so that the queue manager can forget this client.
func (p *pipeline) send(stream clusqv1.QueueService_SessionClient, closing <-chan struct{}) {
	for {
		for frame := p.nextFrame(); len(frame.GetCalls()) > 0; frame = p.nextFrame() {
			if stream.Send(frame) != nil {
				return // Recv fails too.
			}
		}
		select {
		case <-p.work:
		case <-closing:
			_ = stream.Send(p.nextFrame())
			_ = stream.CloseSend()
			return
		case <-stream.Context().Done():
			return
		}
	}
}

// settle returns the queue manager's word, if that ends the session.
func (p *pipeline) settle(answers []*clusqv1.Answer) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, answer := range answers {
		if f := p.unanswered[answer.GetId()]; f != nil {
			p.finish(f, answer, errorOf(answer.GetFailure()))
		} else if answer.GetId() == 0 && answer.GetFailure() != nil {
			p.farewell = true
			return errorOf(answer.GetFailure())
		}
	}
	return nil
}

func (p *pipeline) end(err error) {
	p.abandon(err)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.unanswered {
		p.finish(f, nil, err)
	}
	p.err, p.unsent, p.durable = err, nil, nil
}
