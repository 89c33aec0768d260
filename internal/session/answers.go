package session

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// maxUnsent bounds the answers that wait for the disk or the client. There, the connection stops reading.
	maxUnsent = 4096
	maxFrame  = 1024
)

// answers sends a connection's answers, many to a frame. Nothing but its own goroutines
// ever waits for the client to read, so a connection can be closed while that does not.
type answers struct {
	stream  clusqv1.QueueService_SessionServer
	sending sync.Mutex

	mu        sync.Mutex
	queue     []pending
	hauls     []pending     // Messages that have been got. They are on disk already, and so pass the answers that wait for it.
	hauled    wake.Bell     // Rung for each of those.
	unhurried pending       // The last that was added, if it has hurry.
	running   chan struct{} // Closed when all has been sent; nil if nothing waits.
}

func newAnswers(stream clusqv1.QueueService_SessionServer) *answers {
	return &answers{stream: stream, hauled: wake.NewBell()}
}

type pending struct {
	answer *clusqv1.Answer
	ticket store.Ticket // Nil if it waits for nothing.
	sent   func()       // May be nil.
	hurry  func()       // Asks for a ticket that is in no hurry. May be nil.
}

func failed(id uint64, err error) *clusqv1.Answer {
	return &clusqv1.Answer{Id: id, Result: &clusqv1.Answer_Failure{Failure: reason.Failure(err)}}
}

// add queues an answer. All but hauls are sent in order.
func (a *answers) add(next pending) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.unhurried.hurry != nil && !a.unhurried.ticket.Closed() { // It would hold up this one, or the client's next step.
		a.unhurried.hurry()
	}
	a.unhurried = pending{ticket: next.ticket, hurry: next.hurry}
	if next.answer.GetGot() != nil {
		a.hauls = append(a.hauls, next)
		a.hauled.Ring()
	} else {
		a.queue = append(a.queue, next)
	}
	if a.running == nil {
		a.running = make(chan struct{})
		go a.run()
	}
}

// awaitRoom holds up the reading of calls while the client does not take their answers.
func (a *answers) awaitRoom(ctx context.Context) {
	a.mu.Lock()
	full, running := len(a.queue) >= maxUnsent, a.running
	a.mu.Unlock()
	if full {
		select {
		case <-running:
		case <-ctx.Done():
		}
	}
}

// flush reports whether all answers were sent in time.
func (a *answers) flush(timeout <-chan time.Time) bool {
	a.mu.Lock()
	running := a.running
	a.mu.Unlock()
	if running == nil {
		return true
	}
	select {
	case <-running:
		return true
	case <-timeout:
		return false
	}
}

// send ignores a failure, which the receiving side of the stream reports.
func (a *answers) send(frame ...*clusqv1.Answer) {
	if len(frame) == 0 {
		return
	}
	a.sending.Lock()
	defer a.sending.Unlock()
	_ = a.stream.Send(&clusqv1.SessionResponse{Answers: frame})
}

func (a *answers) take() (all []pending) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if all, a.queue = a.queue, nil; len(a.hauls) > 0 {
		all, a.hauls = append(a.hauls, all...), nil
	}
	if len(all) == 0 {
		close(a.running)
		a.running = nil
	}
	return all
}

// await sends the hauls that come meanwhile.
func (a *answers) await(ticket store.Ticket) {
	for {
		select {
		case <-ticket:
			return
		case <-a.hauled:
			a.mu.Lock()
			hauls := a.hauls
			a.hauls = nil
			a.mu.Unlock()
			a.sendAll(hauls)
		}
	}
}

// growStack spares a short-lived goroutine the doublings of its stack, each of which copies and adjusts every frame.
//
//go:noinline
func growStack() {
	var room [6 << 10]byte
	runtime.KeepAlive(&room)
}

func (a *answers) run() {
	growStack()
	for all := a.take(); len(all) > 0; all = a.take() {
		a.sendAll(all)
	}
}

func (a *answers) sendAll(all []pending) {
	var frame []*clusqv1.Answer
	for i, next := range all {
		if next.ticket != nil && !next.ticket.Closed() {
			a.send(frame...)
			frame = nil
			a.await(next.ticket)
		}
		// An answer with a callback may be large, and ends its frame.
		if frame = append(frame, next.answer); next.sent != nil || len(frame) == maxFrame || i == len(all)-1 {
			a.send(frame...)
			frame = nil
		}
		if all[i] = (pending{}); next.sent != nil {
			next.sent()
		}
	}
}
