package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

// Dialer connects to other queue managers. The zero value is ready for use.
type Dialer struct {
	// DialTCP replaces the network, if it is set.
	DialTCP func(ctx context.Context, address string) (net.Conn, error)
	// Keys is nil for connections without TLS.
	Keys Keys
}

var (
	errNoAnswer = errors.New("no answer in time")
	errNotClusq = errors.New("what answers there is not a queue manager's --listen port")
	errEnded    = errors.New("the connection has ended")
)

// Dial returns a connection that is ready. It never reconnects: gRPC's own back-off
// would delay a peer's return, and hide why the peer cannot be reached.
func (d Dialer) Dial(ctx context.Context, address string) (*grpc.ClientConn, error) {
	socket, err := d.dialTCP(ctx, address)
	if err != nil {
		return nil, plain(err)
	}
	var alert atomic.Pointer[error]
	wire, credentials, err := d.secure(ctx, socket, &alert)
	if err != nil {
		_ = socket.Close()
		return nil, plain(err)
	}
	unused := make(chan net.Conn, 1)
	unused <- wire
	close(unused)
	conn, err := grpc.NewClient("passthrough:///"+address,
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if socket, first := <-unused; first {
				return socket, nil
			}
			return nil, errEnded
		}),
		grpc.WithTransportCredentials(credentials),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxFrameBytes)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.WithIdleTimeout(0),
		grpc.WithStaticStreamWindowSize(windowBytes),
		grpc.WithStaticConnWindowSize(4*windowBytes),
		grpc.WithReadBufferSize(readBufferBytes),
	)
	if err == nil {
		if err = awaitReady(ctx, conn); err == nil {
			return conn, nil
		}
		_ = conn.Close()
	}
	_, _ = socket.Close(), wire.Close()
	if refusal := alert.Load(); refusal != nil {
		return nil, fmt.Errorf("it refuses our certificate (%w); its log says why", errors.Unwrap(*refusal))
	}
	if errors.Is(err, errNotClusq) {
		err = d.explainStranger(ctx, address)
	}
	return nil, err
}

// explainStranger calls again, since a process that is ending also takes a connection and drops it.
func (d Dialer) explainStranger(ctx context.Context, address string) error {
	again, err := d.dialTCP(ctx, address)
	if err != nil {
		return plain(err)
	}
	if _ = again.Close(); d.Keys == nil {
		return fmt.Errorf("%w, or is one that needs --certs", errNotClusq)
	}
	return errNotClusq
}

func (d Dialer) dialTCP(ctx context.Context, address string) (net.Conn, error) {
	if d.DialTCP != nil {
		return d.DialTCP(ctx, address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func awaitReady(ctx context.Context, conn *grpc.ClientConn) error {
	conn.Connect()
	for {
		state := conn.GetState()
		switch {
		case state == connectivity.Ready:
			return nil
		case state == connectivity.TransientFailure:
			return errNotClusq
		case !conn.WaitForStateChange(ctx, state):
			return errNoAnswer
		}
	}
}

// plain drops the parts of a network error that change from one attempt to the next.
func plain(err error) error {
	if failure, ok := errors.AsType[*os.SyscallError](err); ok {
		return failure.Err
	}
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		return errors.New("the host name " + failure.Name + " does not resolve")
	}
	if errors.Is(err, io.EOF) {
		return errEnded
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return errNoAnswer
	}
	return err
}

// Explain words the failure of a call to another queue manager for an administrator.
func Explain(err error) string {
	failure, fromGRPC := status.FromError(err)
	switch code := failure.Code(); {
	case !fromGRPC:
		return plain(err).Error()
	case code == codes.DeadlineExceeded:
		return errNoAnswer.Error()
	case code == codes.Unimplemented:
		return errNotClusq.Error()
	case code == codes.Unavailable || code == codes.Canceled:
		return errEnded.Error()
	}
	return failure.Message()
}
