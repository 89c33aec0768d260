package client

import (
	"context"
	"sync"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// A call waits to start while this many are unanswered, or this many bytes of bodies are.
const (
	maxUnanswered      = 4096
	maxUnansweredBytes = 16 << 20
	// A frame takes no further call that would bring it past this size.
	frameBytes = 256 << 10
)

// pipeline sends calls in order, many to a frame, without waiting for their answers.
type pipeline struct {
	work chan struct{}

	mu         sync.Mutex
	lastID     uint64
	unsent     []*future
	unanswered map[uint64]*future
	bytes      int
	room       chan struct{} // Closed when answers come, if anyone waits for that.
	err        error         // Why it has ended.
}

// future is a call that has been started.
type future struct {
	id     uint64
	call   *clusqv1.Call // Until it is sent.
	bytes  int
	done   chan struct{}
	answer *clusqv1.Answer
	err    error
}

func newPipeline() *pipeline {
	return &pipeline{work: make(chan struct{}, 1), unanswered: map[uint64]*future{}}
}

func (f *future) wait(ctx context.Context) (*clusqv1.Answer, error) {
	select {
	case <-f.done:
		return f.answer, f.err
	default:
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
	p.lastID++
	f.id, f.call.Id = p.lastID, p.lastID
	p.unanswered[f.id], p.unsent = f, append(p.unsent, f)
	p.bytes += f.bytes
	select {
	case p.work <- struct{}{}:
	default:
	}
	return nil, nil
}

func (p *pipeline) nextFrame() (calls []*clusqv1.Call) {
	p.mu.Lock()
	defer p.mu.Unlock()
	size := 0
	for _, f := range p.unsent {
		if size += f.bytes; size > frameBytes && len(calls) > 0 {
			break
		}
		calls, f.call = append(calls, f.call), nil
	}
	p.unsent = p.unsent[len(calls):]
	return calls
}

func (p *pipeline) send(stream clusqv1.QueueService_SessionClient) {
	for {
		for calls := p.nextFrame(); len(calls) > 0; calls = p.nextFrame() {
			if stream.Send(&clusqv1.SessionRequest{Calls: calls}) != nil {
				return // Recv fails too.
			}
		}
		select {
		case <-p.work:
		case <-stream.Context().Done():
			return
		}
	}
}

// receive returns why the session has ended: the queue manager's own word, or else broken.
func (p *pipeline) receive(stream clusqv1.QueueService_SessionClient, broken error) error {
	for {
		frame, err := stream.Recv()
		if err != nil {
			return broken
		}
		if err := p.settle(frame.GetAnswers()); err != nil {
			return err
		}
	}
}

func (p *pipeline) settle(answers []*clusqv1.Answer) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.makeRoom()
	for _, answer := range answers {
		f := p.unanswered[answer.GetId()]
		if f == nil {
			if answer.GetId() == 0 && answer.GetFailure() != nil {
				return errorOf(answer.GetFailure())
			}
			continue
		}
		delete(p.unanswered, f.id)
		p.bytes -= f.bytes
		f.answer, f.err = answer, errorOf(answer.GetFailure())
		close(f.done)
	}
	return nil
}

func (p *pipeline) makeRoom() {
	if p.room != nil {
		close(p.room)
		p.room = nil
	}
}

func (p *pipeline) end(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.unanswered {
		f.err = err
		close(f.done)
	}
	p.err, p.unanswered, p.unsent = err, nil, nil
	p.makeRoom()
}
