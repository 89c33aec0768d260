// Package client connects applications and tools to a clusq queue manager.
// Everything in it is safe for concurrent use.
package client

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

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
)

// Conn is a connection to one queue manager. It does not reconnect.
type Conn struct {
	address, manager string
	grpc             *grpc.ClientConn
	hangUp           context.CancelFunc
	calls            *pipeline
	workers          sync.WaitGroup
	lastUnit         atomic.Uint64
}

// Dial connects to the queue manager that listens at HOST:PORT. ctx bounds only the connecting.
func Dial(ctx context.Context, address string) (*Conn, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "%q is not HOST:PORT; give the --listen address of a queue manager", address)
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		if cause, plain := errors.AsType[*os.SyscallError](err); plain {
			err = cause.Err
		}
		return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "cannot reach a queue manager at %s: %v; start one with clusq serve, or give its --listen address", address, err)
	}
	c := &Conn{address: address, calls: newPipeline()}
	if err := c.greet(ctx, socket); err != nil {
		_ = socket.Close()
		switch {
		case errors.Is(err, ErrManagerStopping):
			return nil, err
		case ctx.Err() != nil:
			return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "%s took the connection, but did not answer in time", address)
		}
		return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "what answers at %s is not a queue manager, or has just stopped; give the --listen address of one", address)
	}
	return c, nil
}

func (c *Conn) greet(ctx context.Context, socket net.Conn) (err error) {
	var used atomic.Bool
	c.grpc, err = grpc.NewClient("passthrough:///"+c.address,
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return socket, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxFrameBytes)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.WithIdleTimeout(0),
	)
	if err != nil {
		return err
	}
	var session context.Context
	session, c.hangUp = context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, c.hangUp)()
	stream, err := clusqv1.NewQueueServiceClient(c.grpc).Session(session)
	if err == nil {
		c.workers.Go(func() { c.calls.send(stream) })
		c.workers.Go(func() {
			c.calls.end(c.calls.receive(stream, c.broken()))
			c.hangUp()
		})
		var answer *clusqv1.Answer
		answer, err = c.call(ctx, &clusqv1.Call{Kind: &clusqv1.Call_Hello{Hello: &clusqv1.Hello{Protocol: protocol}}})
		c.manager = answer.GetWelcome().GetQueueManager()
	}
	if err != nil {
		_ = c.Close()
	}
	return err
}

func (c *Conn) broken() error {
	return errorf(clusqv1.Reason_REASON_CONNECTION_BROKEN, "the connection to %s has ended, and a call that had no answer may have been carried out; connect again", c.address)
}

func (c *Conn) call(ctx context.Context, call *clusqv1.Call) (*clusqv1.Answer, error) {
	f, err := c.calls.start(ctx, call)
	if err != nil {
		return nil, err
	}
	return f.wait(ctx)
}

// Manager is the name of the queue manager.
func (c *Conn) Manager() string { return c.manager }

// Close ends the connection, which closes its queues and backs out its units of work.
// A put that has not been confirmed may or may not be stored.
func (c *Conn) Close() error {
	c.hangUp()
	c.workers.Wait()
	_ = c.grpc.Close() // It fails only if it is closed already.
	return nil
}
