package client

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/clusq/clusq/internal/socket"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const (
	// protocol is the highest version of the client protocol that this package knows.
	protocol = 1
	// MaxBodyBytes is the longest body that any queue manager can be set to take.
	MaxBodyBytes = 100 << 20
	// maxFrameBytes admits such a body with its descriptor.
	maxFrameBytes     = MaxBodyBytes + 4<<20
	keepaliveInterval = 10 * time.Second
	// windowBytes is fixed, since gRPC would find a size by sending a ping with nearly every answer.
	windowBytes = 4 << 20
	// handshakeCall is the id of the calls that are made one at a time, before the pipeline has the stream.
	handshakeCall = 1 << 63
)

// link is one session with one queue manager.
type link struct {
	endpoint
	socket  net.Conn
	grpc    *grpc.ClientConn
	stream  clusqv1.QueueService_SessionClient
	hangUp  context.CancelFunc
	welcome *clusqv1.Welcome
	asked   uint64
}

func connect(ctx context.Context, to endpoint, proof proof, hello *clusqv1.Hello) (*link, error) {
	const unavailable = clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE
	tcp, err := new(net.Dialer).DialContext(ctx, "tcp", to.address)
	if err != nil {
		if cause, plain := errors.AsType[*os.SyscallError](err); plain {
			err = cause.Err
		}
		return nil, errorf(unavailable, "cannot reach a queue manager at %s: %v; start one with clusq serve, or give its --listen address", to.address, err)
	}
	l := &link{endpoint: to, socket: socket.Quicken(tcp), hangUp: func() {}}
	secured, err := proof.secure(ctx, l.socket, to.address)
	if secured != nil {
		l.socket = secured
	}
	if err == nil {
		err = l.greet(ctx, proof, hello)
	}
	if err == nil {
		return l, nil
	}
	l.close()
	err = cmp.Or(refusalIn(err), err)
	switch _, refused := errors.AsType[*Error](err); {
	case refused:
		return nil, err
	case secured.refusal() != nil:
		return nil, errorf(clusqv1.Reason_REASON_NOT_AUTHORIZED, "%s refuses the connection (%v); it needs a current client certificate from its own authority, and its log says more", to.address, secured.refusal())
	case ctx.Err() != nil:
		return nil, errorf(unavailable, "%s took the connection, but did not answer in time", to.address)
	case !proof.hasTLS():
		return nil, errorf(unavailable, "what answers at %s is not a queue manager, or needs certificates; give the --listen address of one, and --certs if it has them", to.address)
	}
	return nil, errorf(unavailable, "what answers at %s is not a queue manager, or has just stopped; give the --listen address of one", to.address)
}

func (l *link) greet(ctx context.Context, proof proof, hello *clusqv1.Hello) (err error) {
	var used atomic.Bool
	l.grpc, err = grpc.NewClient("passthrough:///"+l.address,
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return l.socket, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxFrameBytes)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.WithIdleTimeout(0),
		grpc.WithPerRPCCredentials(proof.headers(l.channel)),
		grpc.WithStaticStreamWindowSize(windowBytes),
		grpc.WithStaticConnWindowSize(4*windowBytes),
	)
	if err != nil {
		return err
	}
	var session context.Context
	session, l.hangUp = context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, l.hangUp)()
	if l.stream, err = clusqv1.NewQueueServiceClient(l.grpc).Session(session); err != nil {
		return err
	}
	answer, err := l.ask(&clusqv1.Call{Kind: &clusqv1.Call_Hello{Hello: hello}})
	if err == nil {
		err = errorOf(answer.GetFailure())
	}
	if l.welcome = answer.GetWelcome(); err == nil && l.manager != "" && l.welcome.GetQueueManager() != l.manager {
		return errorf(clusqv1.Reason_REASON_Q_MGR_NAME_ERROR, "the queue manager at %s is %s, not %s", l.address, l.welcome.GetQueueManager(), l.manager)
	}
	return err
}

// ask makes one call and waits for its answer. An error means that the session has ended.
func (l *link) ask(call *clusqv1.Call) (*clusqv1.Answer, error) {
	l.asked++
	call.Id = handshakeCall + l.asked
	_ = l.stream.Send(&clusqv1.SessionRequest{Calls: []*clusqv1.Call{call}}) // Recv gives the cause of a failure.
	frame, err := l.stream.Recv()
	if err != nil {
		return nil, err
	}
	for _, answer := range frame.GetAnswers() {
		if answer.GetId() == call.GetId() {
			return answer, nil
		}
		err = errorOf(answer.GetFailure())
	}
	return nil, errors.Join(err, errors.New("the session has ended"))
}

func (l *link) close() {
	l.hangUp()
	if l.grpc != nil {
		_ = l.grpc.Close() // It fails only if it is closed already.
	}
	_ = l.socket.Close()
}

func (l *link) broken() error {
	return errorf(clusqv1.Reason_REASON_CONNECTION_BROKEN, "the connection to %s has ended; connect again", l.address)
}
