// Package transport connects queue managers. Each has one port: gRPC on its TCP
// side, which also tunnels raft and gossip, and gossip's packets on its UDP side.
package transport

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/clusq/clusq/internal/lobby"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	// MaxFrameBytes admits the longest body that MAXMSGL allows, with its descriptor.
	MaxFrameBytes = 104 << 20
	// windowBytes is how much a stream may have in flight, which bounds what a stalled one costs.
	windowBytes = 4 << 20
	// A silent connection is pinged after this long, and dropped after as long again.
	keepaliveInterval = 10 * time.Second
	handshakeTimeout  = 10 * time.Second
	maxStreams        = 1024
	maxHeaderBytes    = 16 << 10
	// A connection with no call under way is ended after this long.
	idleTimeout = 2 * time.Minute
	// maxStrangers bounds the connections on which no call has been admitted. Past it the oldest is closed.
	maxStrangers   = 2048
	maxConnections = 32_768
	// readBufferBytes is kept for each connection, and a full repository has thousands. Larger frames bypass it.
	readBufferBytes = 4 << 10
)

// Port is a queue manager's listening address.
type Port struct {
	listener net.Listener
	packets  *net.UDPConn
	server   *grpc.Server
	serving  sync.WaitGroup
	tunnels  tunnels
	door     Door
	lobby    lobby.Lobby

	takePacket atomic.Pointer[func([]byte, net.Addr)]
}

// Listen binds both sides of address. Port 0 picks one that is free on both.
func Listen(address string) (*Port, error) {
	listener, packets, err := bind(address)
	if err != nil {
		return nil, err
	}
	return newPort(listener, packets), nil
}

func bind(address string) (net.Listener, *net.UDPConn, error) {
	const attemptsAtAFreePort = 20
	_, port, _ := net.SplitHostPort(address)
	for attempt := 1; ; attempt++ {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return nil, nil, err
		}
		packets, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(listener.Addr().(*net.TCPAddr).AddrPort()))
		if err == nil {
			return listener, packets, nil
		}
		_ = listener.Close()
		if port != "0" || !errors.Is(err, syscall.EADDRINUSE) || attempt == attemptsAtAFreePort {
			return nil, nil, fmt.Errorf("gossip needs the UDP port too: %w", err)
		}
	}
}

func newPort(listener net.Listener, packets *net.UDPConn) *Port {
	p := &Port{listener: listener, packets: packets, tunnels: tunnels{endpoints: map[string]*endpoint{}}}
	p.tunnels.door, p.lobby = &p.door, lobby.Lobby{MaxWaiting: maxStrangers, MaxAll: maxConnections}
	p.server = grpc.NewServer(
		grpc.Creds(acceptor{insecure.NewCredentials(), &p.door, &p.lobby}),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxRecvMsgSize(MaxFrameBytes),
		grpc.ReadBufferSize(readBufferBytes),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.StaticStreamWindowSize(windowBytes),
		grpc.StaticConnWindowSize(4*windowBytes),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleTimeout, Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepaliveInterval / 2, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)
	peerv1.RegisterTunnelServiceServer(p.Services(nil), &p.tunnels)
	healthpb.RegisterHealthServer(p.Services(nil), health.NewServer())
	reflection.Register(registrar{port: p})
	return p
}

// Address is the address that was bound.
func (p *Port) Address() string { return p.listener.Addr().String() }

// Packets is the UDP side.
func (p *Port) Packets() *net.UDPConn { return p.packets }

// Services takes the gRPC services, before Serve. Their calls wait until open is closed; if it is nil, they are served at once.
// The repository is served from the first moment; messages only once their queues are defined.
func (p *Port) Services(open <-chan struct{}) grpc.ServiceRegistrar { return registrar{p, open} }

// ListenAlso accepts the same calls and packets on a further address, until stop is called. Its connections outlive it.
// An address that the port has already needs nothing more.
func (p *Port) ListenAlso(address string) (stop func(), err error) {
	own := p.listener.Addr().(*net.TCPAddr)
	if wanted, err := net.ResolveTCPAddr("tcp", address); err == nil && wanted.Port == own.Port && (own.IP.IsUnspecified() || own.IP.Equal(wanted.IP)) {
		return func() {}, nil
	}
	listener, packets, err := bind(address)
	if err != nil {
		return nil, err
	}
	p.serving.Go(func() { _ = p.server.Serve(listener) })
	p.serving.Go(func() { p.read(packets) })
	return func() { _, _ = listener.Close(), packets.Close() }, nil
}

// ReadPackets gives take each packet that arrives at any of the port's addresses, until its own UDP side is closed.
// The bytes are valid only during the call.
func (p *Port) ReadPackets(take func(packet []byte, from net.Addr)) {
	p.takePacket.Store(&take)
	p.read(p.packets)
}

func (p *Port) read(packets *net.UDPConn) {
	buffer := make([]byte, 64<<10)
	for {
		n, from, err := packets.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if take := p.takePacket.Load(); err == nil && n > 0 && take != nil {
			(*take)(buffer[:n], from)
		}
	}
}

// Serve starts to accept connections.
func (p *Port) Serve(door Door) {
	p.door = door
	p.serving.Go(func() { _ = p.server.Serve(p.listener) }) // It retries by itself until the listener closes.
}

// StopServing ends every connection, and waits for its handlers. The UDP side stays open.
func (p *Port) StopServing() {
	p.lobby.Close() // gRPC would wait out the handshake of a caller that says nothing.
	p.server.Stop()
}

// Close stops serving, and frees the address.
func (p *Port) Close() {
	p.StopServing()
	_ = p.listener.Close() // Stop has closed it, unless Serve was never called.
	_ = p.packets.Close()
	p.serving.Wait()
}
