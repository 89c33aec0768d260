package session

import (
	"cmp"
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const unaryApplication = "gRPC"

var statusCodes = map[reason.Code]codes.Code{
	reason.UnknownObject: codes.NotFound, reason.UnknownManager: codes.NotFound,
	reason.QueueFull: codes.ResourceExhausted, reason.NoSpace: codes.ResourceExhausted, reason.ClusterResolution: codes.Unavailable,
}

func asStatus(err error) error {
	failure := reason.Failure(err)
	code, special := statusCodes[failure.GetReason()]
	if !special {
		code = codes.FailedPrecondition
	}
	plain := status.New(code, fmt.Sprintf("%d: %s", failure.GetReason(), failure.GetCause()))
	if detailed, err := plain.WithDetails(failure); err == nil {
		return detailed.Err()
	}
	return plain.Err()
}

// Put stores one message.
func (s *Service) Put(ctx context.Context, request *clusqv1.PutRequest) (*clusqv1.PutResponse, error) {
	parcel, err := s.dispatcher.PrepareOne(ctx, dispatch.Opening{Queue: request.GetQueue(), Manager: request.GetQueueManager(), Application: unaryApplication}, request.GetMessage())
	if err == nil {
		s.store.Update(func(tx *store.Tx) { err = parcel.StoreIfAdmitted(tx) }).Wait()
	}
	if err != nil {
		return nil, asStatus(err)
	}
	return &clusqv1.PutResponse{Stored: parcel.Receipt}, nil
}

// Get takes or browses one message.
func (s *Service) Get(ctx context.Context, request *clusqv1.GetRequest) (*clusqv1.GetResponse, error) {
	h := &handle{queue: request.GetQueue(), options: &clusqv1.Open{Input: !request.GetBrowse(), Browse: true}}
	defer h.close()
	selector, err := normalSelector(request.GetSelector())
	if err == nil {
		err = cmp.Or(s.attach(ctx, h, unaryApplication), s.checkAlias(h))
	}
	if err != nil {
		return nil, asStatus(err)
	}
	waiting, cancel := context.WithTimeout(ctx, waitOf(request.GetWaitMillis()))
	defer cancel()
	defer context.AfterFunc(s.running, cancel)()
	var messages []*clusqv1.Message
	unit := s.newWork().Begin()
	if request.GetBrowse() {
		messages, err = h.reader.Browse(waiting, selector, 1)
	} else {
		messages, err = h.reader.Get(waiting, unit, selector, 1)
	}
	if reason.Of(err) == reason.NoMessage || ctx.Err() != nil {
		unit.Abandon()
		return &clusqv1.GetResponse{}, nil
	}
	if err != nil {
		return nil, asStatus(err)
	}
	s.store.Update(unit.Commit).Wait()
	return &clusqv1.GetResponse{Message: messages[0]}, nil
}
