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

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// protocol is the highest version of the client protocol that we know.
const protocol = 1

// farewell is how long a stopping queue manager waits for clients to take their last answers.
const farewell = time.Second

// Service is the gRPC service.
type Service struct {
	clusqv1.UnimplementedQueueServiceServer
	catalog    *catalog.Catalog
	queues     *queue.Set
	dispatcher *dispatch.Dispatcher

	running context.Context
	stop    context.CancelFunc
	ended   wake.Broadcast
	mu      sync.Mutex
	open    int
}

// NewService returns the service.
func NewService(definitions *catalog.Catalog, queues *queue.Set, dispatcher *dispatch.Dispatcher) *Service {
	s := &Service{catalog: definitions, queues: queues, dispatcher: dispatcher}
	s.running, s.stop = context.WithCancel(context.Background())
	return s
}

// Drain takes no further call, and lets each client learn the outcome of those that it has made.
func (s *Service) Drain() {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	s.ended.Await(ctx, func() bool { return s.count(0) == 0 })
}

func (s *Service) count(change int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open += change
	return s.open
}

func (s *Service) stopping() error {
	return reason.Errorf(reason.Stopping, "%s is stopping; connect again once it is back", s.catalog.Manager().Name)
}

// Session runs one connection.
func (s *Service) Session(stream clusqv1.QueueService_SessionServer) error {
	s.count(1)
	defer s.ended.Notify()
	defer s.count(-1)

	frames, failure := receive(stream)
	ctx, cancel := context.WithCancel(stream.Context())
	defer context.AfterFunc(s.running, cancel)()
	c := newConnection(ctx, s, stream)
	err := c.serve(frames)
	cancel()
	c.close()
	switch {
	case err != nil:
		return status.Error(codes.InvalidArgument, err.Error())
	case s.running.Err() != nil:
		c.answers.send(failed(0, s.stopping()))
		for range frames { // Hanging up first could cut off the last answers.
		}
		return nil
	}
	if err := <-failure; !errors.Is(err, io.EOF) {
		return err
	}
	return nil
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
