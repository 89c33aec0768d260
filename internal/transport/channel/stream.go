package channel

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/protocol"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// stream is one end of a connection, whichever end has dialled. A call on one that the
// partner has dialled cannot be interrupted, and returns only after its gRPC handler has.
type stream[Out, In proto.Message] struct {
	send    func(Out) error
	receive func() (In, error)
	address string
	holder  *pki.Holder
}

type (
	sendingStream   = stream[*peerv1.TransferRequest, *peerv1.TransferResponse]
	receivingStream = stream[*peerv1.TransferResponse, *peerv1.TransferRequest]
)

func callerOf(ctx context.Context) string {
	if caller, known := peer.FromContext(ctx); known {
		return caller.Addr.String()
	}
	return ""
}

// first waits for a frame of the handshake.
func first[In proto.Message](ctx context.Context, receive func() (In, error)) (none In, err error) {
	type result struct {
		frame In
		err   error
	}
	got := make(chan result, 1)
	go func() { // It ends with the stream.
		frame, err := receive()
		got <- result{frame, err}
	}()
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	select {
	case r := <-got:
		return r.frame, r.err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}

// meter is what one end of a channel shows of itself. It is safe for concurrent use.
type meter struct {
	mu    sync.Mutex
	shown *clusqv1.ChannelStatus
	pulse protocol.Pulse
}

func (m *meter) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *meter) setState(state clusqv1.ChannelState) { m.update(func() { m.shown.State = state }) }

func (m *meter) status() (status *clusqv1.ChannelStatus) {
	m.update(func() { status = proto.CloneOf(m.shown) })
	return status
}

// start resets the counters for a new connection.
func (m *meter) start(partner, address string, holder *pki.Holder, terms *peerv1.Terms) {
	subject, issuer := holder.Names()
	now, compression := time.Now(), "NONE"
	if agreed := newPacker(terms).compression; agreed != peerv1.Compression_COMPRESSION_UNSPECIFIED {
		compression = strings.TrimPrefix(agreed.String(), "COMPRESSION_")
	}
	m.update(func() {
		m.pulse = protocol.Pulse{Interval: time.Duration(terms.GetHeartbeatSeconds()) * time.Second, Heard: now, Spoke: now}
		m.shown = &clusqv1.ChannelStatus{
			Name: m.shown.GetName(), Sender: m.shown.GetSender(), Partner: partner, Address: address, State: clusqv1.ChannelState_CHANNEL_STATE_RUNNING, StartedUnixNanos: now.UnixNano(),
			PeerName: subject.String(), IssuerName: issuer.String(),
			BatchMessages: int64(terms.GetBatchMessages()), HeartbeatSeconds: int64(terms.GetHeartbeatSeconds()), MaxBodyBytes: int64(terms.GetMaxBodyBytes()), Fast: terms.GetFast(), Compression: compression,
		}
	})
}

func (m *meter) spoke(frame proto.Message) {
	size := int64(proto.Size(frame))
	m.update(func() {
		m.pulse.Spoke, m.shown.FramesSent, m.shown.BytesSent = time.Now(), m.shown.GetFramesSent()+1, m.shown.GetBytesSent()+size
	})
}

func (m *meter) heard(frame proto.Message) {
	size := int64(proto.Size(frame))
	m.update(func() {
		m.pulse.Heard, m.shown.FramesReceived, m.shown.BytesReceived = time.Now(), m.shown.GetFramesReceived()+1, m.shown.GetBytesReceived()+size
	})
}

func (m *meter) moved(batches, messages int) {
	if batches > 0 {
		m.update(func() {
			m.shown.Batches, m.shown.Messages, m.shown.LastMessageUnixNanos = m.shown.GetBatches()+int64(batches), m.shown.GetMessages()+int64(messages), time.Now().UnixNano()
		})
	}
}

// check says whether a heartbeat is due, and fails if the partner has been silent for too long.
func (m *meter) check() (beat bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	beat, lost := m.pulse.Check(time.Now())
	if lost {
		err = fmt.Errorf("nothing has come for %v, the receive timeout of HBINT(%d)", m.pulse.Timeout(), m.shown.GetHeartbeatSeconds())
	}
	return beat, err
}

// errFinished is the cause of every orderly end.
var errFinished = errors.New("the connection has ended in order")

// errInactive is the orderly end after which the sender wants no new connection.
var errInactive = fmt.Errorf("%w, and the channel is inactive", errFinished)
