package session

import (
	"context"

	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const unaryApplication = "gRPC"

// Put stores one message.
func (s *Service) Put(ctx context.Context, request *clusqv1.PutRequest) (*clusqv1.PutResponse, error) {
	stored, err := s.Visit(unaryApplication, request.GetQueue()).Put(ctx, request.GetQueueManager(), request.GetMessage())
	if err != nil {
		return nil, reason.Status(err)
	}
	return &clusqv1.PutResponse{Stored: stored}, nil
}

// Get takes or browses one message.
func (s *Service) Get(ctx context.Context, request *clusqv1.GetRequest) (*clusqv1.GetResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.running, cancel)()
	visit, wait := s.Visit(unaryApplication, request.GetQueue()), waitOf(request.GetWaitMillis())
	read := visit.take
	if request.GetBrowse() {
		read = visit.peek
	}
	message, err := read(ctx, request.GetSelector(), wait)
	if err != nil && reason.Of(err) != reason.NoMessage {
		return nil, reason.Status(err)
	}
	return &clusqv1.GetResponse{Message: message}, nil
}
