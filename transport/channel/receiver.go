package channel

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Inbox is where arriving messages are committed.
type Inbox interface {
	// Admit starts a connection, after which no earlier one of the same sequence can commit.
	Admit(offer *peerv1.Offer) (Intake, error)
}

// Intake is the receiving end of one connection.
type Intake interface {
	// Take commits batches, and does not wait for the disk.
	Take(batches []*peerv1.Batch) error
	// Progress reports only what is synced. After the first call it waits for news.
	Progress(ctx context.Context) (*peerv1.Progress, error)
	Close()
}

// Receivers serves the channels that other queue managers open to this one.
type Receivers struct {
	peerv1.UnimplementedChannelServiceServer
	inbox   Inbox
	onEvent func(Event)

	mu      sync.Mutex
	running map[sequenceKey]*clusqv1.ChannelStatus
}

type sequenceKey struct{ qmid, channel string }

// NewReceivers returns the gRPC service.
func NewReceivers(inbox Inbox, onEvent func(Event)) *Receivers {
	return &Receivers{inbox: inbox, onEvent: onEvent, running: map[sequenceKey]*clusqv1.ChannelStatus{}}
}

// Transfer runs one connection.
func (r *Receivers) Transfer(stream peerv1.ChannelService_TransferServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	offer := first.GetOffer()
	if offer.GetProtocol() < 1 {
		return status.Error(codes.InvalidArgument, "a channel starts with an offer that names its protocol")
	}
	intake, err := r.inbox.Admit(offer)
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	defer intake.Close()
	ctx, stop := context.WithCancelCause(stream.Context())
	defer stop(nil)
	progress, err := intake.Progress(ctx)
	if err != nil {
		return status.Error(codes.Aborted, err.Error())
	}
	shown, hide := r.show(ctx, offer, progress)
	defer hide()
	key := Key{Partner: offer.GetSenderName(), Channel: offer.GetChannel()}
	r.onEvent(Event{Key: key, Running: true})
	defer r.onEvent(Event{Key: key})
	acceptance := &peerv1.Acceptance{Protocol: min(protocol, offer.GetProtocol()), Progress: progress}
	if err := stream.Send(&peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Acceptance{Acceptance: acceptance}}); err != nil {
		return err
	}

	// This goroutine ends with the stream. Once the intake is closed it can commit nothing.
	go func() { stop(r.takeBatches(stream, intake, shown)) }()
	for {
		if progress, err = intake.Progress(ctx); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return status.Error(codes.Aborted, err.Error())
		}
		if err := stream.Send(&peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Progress{Progress: progress}}); err != nil {
			return err
		}
	}
}

func (r *Receivers) takeBatches(stream peerv1.ChannelService_TransferServer, intake Intake, shown *clusqv1.ChannelStatus) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		batches := request.GetBatches().GetBatches()
		if err := intake.Take(batches); err != nil {
			return err
		}
		r.mu.Lock()
		for _, batch := range batches {
			shown.Batches++
			shown.Messages += int64(len(batch.GetEnvelopes()))
			shown.Sequence = int64(batch.GetEnd().GetNumber())
		}
		r.mu.Unlock()
	}
}

func (r *Receivers) show(ctx context.Context, offer *peerv1.Offer, progress *peerv1.Progress) (shown *clusqv1.ChannelStatus, hide func()) {
	key := sequenceKey{offer.GetSenderQmid(), offer.GetChannel()}
	shown = &clusqv1.ChannelStatus{
		Name: offer.GetChannel(), Partner: offer.GetSenderName(),
		State: clusqv1.ChannelState_CHANNEL_STATE_RUNNING, Sequence: int64(progress.GetPosition().GetNumber()),
	}
	if caller, known := peer.FromContext(ctx); known {
		shown.Address = caller.Addr.String()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running[key] = shown
	return shown, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.running[key] == shown {
			delete(r.running, key)
		}
	}
}

// Status describes each connection, in no order.
func (r *Receivers) Status() []*clusqv1.ChannelStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	var all []*clusqv1.ChannelStatus
	for _, shown := range r.running {
		all = append(all, proto.CloneOf(shown))
	}
	return all
}
