package session

import (
	"cmp"
	"context"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/dispatch"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const unaryApplication = "gRPC"

// Put stores one message.
func (s *Service) Put(ctx context.Context, request *clusqv1.PutRequest) (*clusqv1.PutResponse, error) {
	parcel, err := s.prepareOne(ctx, access.In(ctx), dispatch.Opening{Queue: request.GetQueue(), Manager: request.GetQueueManager(), Application: unaryApplication}, request.GetMessage())
	if err == nil {
		s.store.Update(func(tx *store.Tx) { err = parcel.StoreIfAdmitted(tx) }).Wait()
	}
	if err != nil {
		return nil, reason.Status(err)
	}
	return &clusqv1.PutResponse{Stored: parcel.Receipt}, nil
}

// Get takes or browses one message.
func (s *Service) Get(ctx context.Context, request *clusqv1.GetRequest) (*clusqv1.GetResponse, error) {
	h := &handle{queue: request.GetQueue(), options: &clusqv1.Open{Input: !request.GetBrowse(), Browse: request.GetBrowse()}}
	defer h.close()
	selector, err := normalSelector(request.GetSelector())
	if err == nil {
		err = cmp.Or(s.attach(ctx, h, unaryApplication), s.checkAlias(h))
	}
	if err != nil {
		return nil, reason.Status(err)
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
		return nil, reason.Status(err)
	}
	s.store.Update(unit.Commit).Wait()
	return &clusqv1.GetResponse{Message: messages[0]}, nil
}
