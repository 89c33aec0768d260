// Package session serves applications: each connection's handles, puts, gets and units of work.
package session

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// protocol is the highest version of the client protocol that we know.
const protocol = 1

// farewell is how long a session that the queue manager ends waits for its client to take the last answers.
const farewell = time.Second

// Service is the gRPC service.
type Service struct {
	clusqv1.UnimplementedQueueServiceServer
	// Guard admits each session. Set it before serving.
	Guard *access.Guard

	store      *store.Store
	catalog    *catalog.Catalog
	queues     *queue.Set
	dispatcher *dispatch.Dispatcher
	journals   *journals
	unread     *queue.Budget

	running context.Context
	stop    context.CancelCauseFunc
	keeper  sync.WaitGroup
	ended   wake.Broadcast

	mu          sync.Mutex
	connections map[*connection]struct{} // Those that have been welcomed.
	byClient    map[string]*connection
	sessions    int
}

// NewService returns the service.
func NewService(s *store.Store, definitions *catalog.Catalog, queues *queue.Set, dispatcher *dispatch.Dispatcher) *Service {
	service := &Service{
		store: s, catalog: definitions, queues: queues, dispatcher: dispatcher, journals: openJournals(s), unread: &queue.Budget{Limit: maxTotalUnreadBytes},
		connections: map[*connection]struct{}{}, byClient: map[string]*connection{},
	}
	service.running, service.stop = context.WithCancelCause(context.Background())
	service.keeper.Go(func() {
		for pause := time.Minute; wake.Sleep(service.running, pause); pause = time.Hour {
			service.journals.forgetOld()
		}
	})
	return service
}

// Drain takes no further call, and lets each client learn the outcome of those that it has made.
func (s *Service) Drain() {
	s.stop(reason.Errorf(reason.Stopping, "%s is stopping; connect again once it is back", s.catalog.Manager().Name))
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	s.ended.Await(ctx, func() bool { return s.count(0) == 0 })
	s.keeper.Wait()
}

func (s *Service) count(change int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions += change
	return s.sessions
}

// Session runs one connection.
func (s *Service) Session(stream clusqv1.QueueService_SessionServer) error {
	s.count(1)
	defer s.ended.Notify()
	defer s.count(-1)

	frames, failure := receive(stream)
	c := newConnection(s, stream)
	defer context.AfterFunc(s.running, func() { c.end(context.Cause(s.running)) })()
	err := c.serve(frames)
	c.close()
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	if cause := context.Cause(c.ctx); reason.Of(cause) != reason.Unexpected {
		c.sayFarewell(cause, frames)
		return nil
	}
	c.answers.flush(time.After(farewell))
	select {
	case err := <-failure:
		if !errors.Is(err, io.EOF) {
			return err
		}
	default:
	}
	return nil
}

// sayFarewell waits for the client to hang up, since doing so first could cut off the last answers.
func (c *connection) sayFarewell(cause error, frames <-chan *clusqv1.SessionRequest) {
	timeout := time.After(farewell)
	if !c.answers.flush(timeout) {
		return
	}
	go c.answers.send(failed(0, cause)) // It ends with the stream.
	for open := true; open; {
		select {
		case _, open = <-frames:
		case <-timeout:
			return
		}
	}
}

// receive reads in a goroutine that ends with the stream.
func receive(stream clusqv1.QueueService_SessionServer) (<-chan *clusqv1.SessionRequest, <-chan error) {
	frames, failure := make(chan *clusqv1.SessionRequest), make(chan error, 1)
	go func() {
		defer close(frames)
		for {
			frame, err := stream.Recv()
			if err != nil {
				failure <- err
				return
			}
			select {
			case frames <- frame:
			case <-stream.Context().Done():
			}
		}
	}()
	return frames, failure
}
