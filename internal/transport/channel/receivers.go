package channel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// Receivers serves the channels that other queue managers open to this one.
type Receivers struct {
	peerv1.UnimplementedChannelServiceServer
	config  *Config
	senders *Senders
	ended   wake.Broadcast

	mu      sync.Mutex
	running map[Sequence]*receiving
}

// Sequence names a channel together with the QMID at its other end.
type Sequence struct{ QMID, Channel string }

// NewReceivers returns the gRPC service.
func NewReceivers(config *Config, senders *Senders) *Receivers {
	return &Receivers{config: config, senders: senders, running: map[Sequence]*receiving{}}
}

func asStatus(err error) error {
	if errors.Is(err, errFinished) {
		return nil
	}
	return status.Error(codes.Aborted, transport.Explain(err))
}

// Transfer runs a connection that the sending end has made.
func (r *Receivers) Transfer(transfer peerv1.ChannelService_TransferServer) error {
	ctx := transfer.Context()
	frame, err := first(ctx, transfer.Recv)
	if err == nil {
		err = r.serve(ctx, receivingStream{transfer.Send, transfer.Recv, callerOf(ctx), pki.HolderIn(ctx)}, frame.GetOffer(), true, func() {})
	}
	return asStatus(err)
}

// Fetch runs a connection that the receiving end has made.
func (r *Receivers) Fetch(fetch peerv1.ChannelService_FetchServer) error {
	frame, err := first(fetch.Context(), fetch.Recv)
	if err != nil {
		return asStatus(err)
	}
	key := Key{Channel: frame.GetCall().GetChannel()}
	caller := Partner{Channel: key.Channel, Address: callerOf(fetch.Context()), Name: frame.GetCall().GetReceiverName(), Holder: pki.HolderIn(fetch.Context()), Calls: true}
	if _, err := r.config.Admit(fetch.Context(), caller); err != nil {
		return asStatus(err)
	}
	callBack, err := r.config.Answer(key.Channel)
	if err != nil {
		return asStatus(err)
	}
	if callBack {
		r.senders.Start(key)
		r.senders.Nudge(func(other Key) bool { return other == key })
		return nil
	}
	// Two requesters would take the channel from each other for ever.
	if now := r.senders.Status()[key]; now.GetState() == clusqv1.ChannelState_CHANNEL_STATE_RUNNING && now.GetPartner() != frame.GetCall().GetReceiverName() {
		return asStatus(fmt.Errorf("the channel is running to %s; stop it there first", now.GetPartner()))
	}
	return asStatus(r.senders.answer(key, sendingStream{
		send: func(request *peerv1.TransferRequest) error {
			return fetch.Send(&peerv1.FetchResponse{Request: request})
		},
		receive: func() (*peerv1.TransferResponse, error) {
			frame, err := fetch.Recv()
			return frame.GetResponse(), err
		},
		address: caller.Address, holder: caller.Holder,
	}))
}

// Request calls the sending end of a channel, and runs the connection that follows, if one does.
// It tells onRunning of that, and returns nil once there is no need to call again.
func (r *Receivers) Request(ctx context.Context, channel, address string, onRunning func()) error {
	dialling, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn, err := r.config.Dial(dialling, address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	fetch, err := peerv1.NewChannelServiceClient(conn).Fetch(ctx)
	if err != nil {
		return err
	}
	_ = fetch.Send(&peerv1.FetchRequest{Kind: &peerv1.FetchRequest_Call{Call: &peerv1.Call{Channel: channel, ReceiverName: r.config.Name}}}) // The receive gives the cause of a failure.
	stream := receivingStream{
		send: func(response *peerv1.TransferResponse) error {
			return fetch.Send(&peerv1.FetchRequest{Kind: &peerv1.FetchRequest_Response{Response: response}})
		},
		receive: func() (*peerv1.TransferRequest, error) {
			frame, err := fetch.Recv()
			return frame.GetRequest(), err
		},
		address: address, holder: pki.HolderIn(fetch.Context()),
	}
	frame, err := first(ctx, stream.receive)
	if errors.Is(err, io.EOF) {
		return nil // The partner calls back.
	}
	if err == nil {
		err = r.serve(ctx, stream, frame.GetOffer(), false, onRunning)
	}
	if errors.Is(err, errInactive) {
		return nil
	}
	return err
}

func (r *Receivers) serve(ctx context.Context, stream receivingStream, offer *peerv1.Offer, called bool, onRunning func()) error {
	if offer.GetProtocol() < 1 {
		return errors.New("a channel starts with an offer that names its protocol")
	}
	var (
		terms  *peerv1.Terms
		intake Intake
	)
	check, err := r.config.Admit(ctx, Partner{
		Channel: offer.GetChannel(), Address: stream.address, Name: offer.GetSenderName(), QMID: offer.GetSenderQmid(), Holder: stream.holder, Calls: called, Sends: true,
	})
	if err == nil {
		terms, err = r.config.Inbox.Consider(offer)
	}
	if err == nil && !offer.GetPing() {
		intake, err = r.config.Inbox.Admit(offer, terms)
	}
	if err != nil {
		_ = stream.send(&peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Refusal{Refusal: err.Error()}}) // The sender has gone.
		return err
	}
	acceptance := &peerv1.Acceptance{Protocol: min(protocol.Version, offer.GetProtocol()), ReceiverName: r.config.Name, ReceiverQmid: r.config.QMID, Terms: terms}
	accept := &peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Acceptance{Acceptance: acceptance}}
	if offer.GetPing() {
		_ = stream.send(accept) // Likewise.
		return errFinished
	}
	intake.Restrict(check)
	c := &receiving{
		meter: meter{shown: &clusqv1.ChannelStatus{Name: offer.GetChannel()}}, key: Key{offer.GetSenderName(), offer.GetChannel()},
		stream: stream, intake: intake, packer: newPacker(terms), beat: wake.NewBell(),
	}
	c.start(c.key.Partner, stream.address, stream.holder, terms)
	defer r.show(Sequence{offer.GetSenderQmid(), offer.GetChannel()}, c)()
	defer intake.Close()
	if acceptance.Progress, err = intake.Progress(); err != nil {
		return err
	}
	if err := stream.send(accept); err != nil {
		return err
	}
	c.beat.Ring() // It may have been fenced already.
	onRunning()
	r.config.OnEvent(Event{Key: c.key, Running: true})
	err = c.run(ctx)
	ended := Event{Key: c.key}
	if !errors.Is(err, errFinished) {
		ended.Failure = transport.Explain(err)
	} else if c.inactive.Load() {
		err = errInactive
	}
	r.config.OnEvent(ended)
	return err
}

func (r *Receivers) show(id Sequence, c *receiving) (hide func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running[id] = c
	return func() {
		r.mu.Lock()
		if r.running[id] == c {
			delete(r.running, id)
		}
		r.mu.Unlock()
		r.ended.Notify()
	}
}

func (r *Receivers) all() map[Sequence]*receiving {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.running)
}

// End has some connections take nothing more, and waits for their senders to learn of that.
func (r *Receivers) End(ctx context.Context, match func(Key) bool) {
	ending := r.all()
	maps.DeleteFunc(ending, func(_ Sequence, c *receiving) bool { return !match(c.key) })
	for _, c := range ending {
		c.intake.Fence()
	}
	r.ended.Await(ctx, func() bool {
		running := r.all()
		maps.DeleteFunc(ending, func(id Sequence, c *receiving) bool { return running[id] != c })
		return len(ending) == 0
	})
}

// Status describes each connection.
func (r *Receivers) Status() map[Sequence]*clusqv1.ChannelStatus {
	all := map[Sequence]*clusqv1.ChannelStatus{}
	for id, c := range r.all() {
		all[id] = c.status()
	}
	return all
}

// blocked returns the destinations that refuse messages, in order.
func blocked(progress *peerv1.Progress) (all []*clusqv1.Destination) {
	for _, pause := range progress.GetPauses() {
		if pause.GetBlocked() {
			all = append(all, &clusqv1.Destination{Queue: pause.GetQueue(), QueueManager: pause.GetQueueManager()})
		}
	}
	slices.SortFunc(all, func(a, b *clusqv1.Destination) int {
		return cmp.Or(cmp.Compare(a.GetQueue(), b.GetQueue()), cmp.Compare(a.GetQueueManager(), b.GetQueueManager()))
	})
	return all
}
