// Package remote makes calls to the repository services of other queue managers.
package remote

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Protocol is the highest version of the repository protocol that we know.
const Protocol = 1

const (
	// AnswerTimeout bounds a call that the other end can answer from memory, the dialling included.
	AnswerTimeout = 2 * time.Second
	idleTimeout   = 5 * time.Second
)

// Network reaches other queue managers.
type Network interface {
	// Dial returns a connection that is ready, and that does not reconnect.
	Dial(ctx context.Context, address string) (*grpc.ClientConn, error)
	// Tunnel opens a byte stream to the listener that Endpoint gave another queue manager.
	Tunnel(ctx context.Context, address, endpoint string) (net.Conn, error)
	Endpoint(name string) net.Listener
	// Explain words a failure for an administrator.
	Explain(err error) string
}

// Identify asks who is at an address, on a connection of its own. request may be nil.
func Identify(ctx context.Context, network Network, address string, request *peerv1.IdentifyRequest) (*peerv1.IdentifyResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, AnswerTimeout)
	defer cancel()
	conn, err := network.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	var other peer.Peer
	response, err := peerv1.NewRepositoryServiceClient(conn).Identify(ctx, cmp.Or(request, &peerv1.IdentifyRequest{}), grpc.Peer(&other))
	if holder := pki.HolderOfPeer(&other); err == nil {
		err = cmp.Or(holder.CheckIs(response.GetName()), holder.CheckIs(name.ManagerOf(response.GetQmid())))
	}
	if err != nil {
		return nil, err
	}
	return response, nil
}

// Pool shares connections among calls, and closes those that are idle or have failed.
type Pool struct {
	Network
	// Vet, if set, fails unless the holder of a certificate may answer for a cluster's full repositories.
	Vet func(cluster string, holder *pki.Holder) error

	mu     sync.Mutex
	links  map[string]*link
	closed bool
}

type link struct {
	conn  *grpc.ClientConn
	users int
	idle  *time.Timer
}

// NewPool returns an empty pool.
func NewPool(network Network) *Pool { return &Pool{Network: network, links: map[string]*link{}} }

// Method is a unary method of the repository service, as a method expression.
type Method[Request, Response any] func(peerv1.RepositoryServiceClient, context.Context, Request, ...grpc.CallOption) (Response, error)

// ForCluster is a request to a cluster's full repository.
type ForCluster interface{ GetCluster() string }

// Call makes one call.
func Call[Request ForCluster, Response any](ctx context.Context, p *Pool, address string, method Method[Request, Response], request Request) (response Response, err error) {
	l, err := p.acquire(ctx, address)
	if err != nil {
		return response, err
	}
	var other peer.Peer
	response, err = method(peerv1.NewRepositoryServiceClient(l.conn), ctx, request, grpc.Peer(&other))
	code := status.Code(err)
	p.release(address, l, code == codes.Unavailable || code == codes.DeadlineExceeded)
	if err == nil && p.Vet != nil {
		if err := p.Vet(request.GetCluster(), pki.HolderOfPeer(&other)); err != nil {
			return *new(Response), err
		}
	}
	return response, err
}

var errClosed = errors.New("the queue manager is stopping")

func (p *Pool) acquire(ctx context.Context, address string) (*link, error) {
	if l := p.share(address); l != nil {
		return l, nil
	}
	conn, err := p.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errors.Join(errClosed, conn.Close())
	}
	l := &link{conn: conn, users: 1}
	if old := p.links[address]; old != nil {
		p.drop(address, old)
	}
	p.links[address] = l
	return l, nil
}

func (p *Pool) share(address string) *link {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.links[address]
	if l == nil || l.conn.GetState() != connectivity.Ready {
		return nil
	}
	l.users++
	return l
}

func (p *Pool) release(address string, l *link, broken bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l.users--
	switch {
	case broken || p.links[address] != l:
		p.drop(address, l)
	case l.idle != nil:
		l.idle.Reset(idleTimeout)
	default:
		l.idle = time.AfterFunc(idleTimeout, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			if l.users == 0 {
				p.drop(address, l)
			}
		})
	}
}

// drop leaves a link that is in use to be closed by its last user.
func (p *Pool) drop(address string, l *link) {
	if p.links[address] == l {
		delete(p.links, address)
	}
	if l.users == 0 {
		_ = l.conn.Close()
		if l.idle != nil {
			l.idle.Stop()
		}
	}
}

// Close ends every connection, each once its calls have returned.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for address, l := range p.links {
		p.drop(address, l)
	}
}
