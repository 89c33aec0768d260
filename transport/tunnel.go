package transport

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const tunnelChunkBytes = 32 << 10

// tunnels hands the byte streams that arrive over gRPC to the endpoints that they name.
type tunnels struct {
	peerv1.UnimplementedTunnelServiceServer
	door *Door

	mu        sync.Mutex
	endpoints map[string]*endpoint
}

type endpoint struct {
	arrivals chan net.Conn
	closed   chan struct{}
	close    func()
}

// Endpoint accepts the tunnels that name it, until it is closed.
func (p *Port) Endpoint(name string) net.Listener {
	t := &p.tunnels
	e := &endpoint{arrivals: make(chan net.Conn), closed: make(chan struct{})}
	e.close = sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.endpoints[name] == e {
			delete(t.endpoints, name)
		}
		close(e.closed)
	})
	t.mu.Lock()
	defer t.mu.Unlock()
	t.endpoints[name] = e
	return e
}

func (e *endpoint) Accept() (net.Conn, error) {
	select {
	case conn := <-e.arrivals:
		return conn, nil
	case <-e.closed:
		return nil, net.ErrClosed
	}
}

func (e *endpoint) Close() error {
	e.close()
	return nil
}

func (e *endpoint) Addr() net.Addr { return net.TCPAddrFromAddrPort(netip.AddrPort{}) }

func (t *tunnels) Tunnel(stream peerv1.TunnelService_TunnelServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := t.door.admitTunnel(stream.Context(), first.GetEndpoint()); err != nil {
		return err
	}
	t.mu.Lock()
	e := t.endpoints[first.GetEndpoint()]
	t.mu.Unlock()
	if e == nil {
		return status.Errorf(codes.NotFound, "nothing here accepts %.200q", first.GetEndpoint())
	}
	near, far := net.Pipe()
	defer func() { _ = near.Close() }()
	select {
	case e.arrivals <- far:
	case <-e.closed:
		return status.Error(codes.NotFound, "the endpoint has closed")
	}
	if err := stream.Send(&peerv1.TunnelResponse{}); err != nil {
		return err
	}
	// This goroutine ends with the stream, which the return below ends.
	go copyIn(near, func() ([]byte, error) {
		request, err := stream.Recv()
		return request.GetData(), err
	})
	go func() {
		select {
		case <-e.closed:
			_ = near.Close()
		case <-stream.Context().Done():
		}
	}()
	copyOut(near, func(data []byte) error { return stream.Send(&peerv1.TunnelResponse{Data: data}) })
	return nil
}

// Tunnel opens a byte stream to an endpoint of another queue manager. ctx bounds only the opening.
func (d Dialer) Tunnel(ctx context.Context, address, endpoint string) (net.Conn, error) {
	conn, err := d.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	stream, err := peerv1.NewTunnelServiceClient(conn).Tunnel(context.WithoutCancel(ctx))
	if err == nil {
		_ = stream.Send(&peerv1.TunnelRequest{Endpoint: endpoint}) // Recv gives the cause of a failure.
		_, err = stream.Recv()
	}
	if err != nil {
		hangUp()
		return nil, err
	}
	near, far := net.Pipe()
	go func() {
		defer hangUp()
		copyIn(near, func() ([]byte, error) {
			response, err := stream.Recv()
			return response.GetData(), err
		})
	}()
	go func() {
		copyOut(near, func(data []byte) error { return stream.Send(&peerv1.TunnelRequest{Data: data}) })
		_ = stream.CloseSend() // What was written still arrives; the other end then closes.
	}()
	return far, nil
}

func copyIn(pipe net.Conn, receive func() ([]byte, error)) {
	defer func() { _ = pipe.Close() }()
	for {
		data, err := receive()
		if err != nil {
			return
		}
		if _, err := pipe.Write(data); err != nil {
			return
		}
	}
}

func copyOut(pipe net.Conn, send func([]byte) error) {
	buffer := make([]byte, tunnelChunkBytes)
	for {
		n, err := pipe.Read(buffer)
		if err != nil || send(buffer[:n]) != nil {
			return
		}
	}
}
