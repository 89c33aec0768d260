package session

import (
	"sync"

	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// maxUnsent bounds the answers that wait for the disk or the client. There, the connection stops reading.
	maxUnsent = 4096
	maxFrame  = 1024
)

// answers sends a connection's answers, many to a frame.
type answers struct {
	stream  clusqv1.QueueService_SessionServer
	sending sync.Mutex
	queue   chan pending
	done    chan struct{}
}

type pending struct {
	answer *clusqv1.Answer
	ticket store.Ticket // Nil if it waits for nothing.
}

func failed(id uint64, err error) *clusqv1.Answer {
	return &clusqv1.Answer{Id: id, Result: &clusqv1.Answer_Failure{Failure: reason.Failure(err)}}
}

func startAnswers(stream clusqv1.QueueService_SessionServer) *answers {
	a := &answers{stream: stream, queue: make(chan pending, maxUnsent), done: make(chan struct{})}
	go a.run()
	return a
}

// after sends a small answer, in order, once its ticket has closed.
func (a *answers) after(ticket store.Ticket, answer *clusqv1.Answer) {
	a.queue <- pending{answer, ticket}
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

func (a *answers) run() {
	defer close(a.done)
	var frame []*clusqv1.Answer
	flush := func() {
		a.send(frame...)
		frame = nil
	}
	for next := range a.queue {
		if next.ticket != nil {
			select {
			case <-next.ticket:
			default:
				flush()
				next.ticket.Wait()
			}
		}
		if frame = append(frame, next.answer); len(a.queue) == 0 || len(frame) == maxFrame {
			flush()
		}
	}
}

func (a *answers) close() {
	close(a.queue)
	<-a.done
}
