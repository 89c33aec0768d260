package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/clusq/clusq/internal/lobby"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/socket"
)

const http2 = "h2"

// connInfo is what a call knows of its connection.
type connInfo struct {
	// state is nil without TLS.
	state  *tls.ConnectionState
	socket net.Conn
	// lobby is nil at the caller's end.
	lobby *lobby.Lobby
}

func (connInfo) AuthType() string            { return "clusq" }
func (i connInfo) TLS() *tls.ConnectionState { return i.state }

// tracked tells of its end, and keeps the alert with which the other end has refused it.
type tracked struct {
	net.Conn
	onClose func()
	alert   *atomic.Pointer[error]
}

func (c *tracked) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if err != nil && c.alert != nil && isAlert(err) {
		c.alert.Store(new(err))
	}
	return n, err
}

func (c *tracked) Close() error {
	c.onClose()
	return c.Conn.Close()
}

func isAlert(err error) bool {
	failure, is := errors.AsType[*net.OpError](err)
	return is && failure.Op == "remote error"
}

// acceptor is the server's side of a handshake.
type acceptor struct {
	credentials.TransportCredentials
	door  *Door
	lobby *lobby.Lobby
}

func (a acceptor) ServerHandshake(tcp net.Conn) (net.Conn, credentials.AuthInfo, error) {
	a.lobby.Wait(tcp)
	leave := func() { a.lobby.Leave(tcp) }
	if a.door.Keys == nil {
		return &tracked{Conn: socket.Quicken(tcp), onClose: leave}, connInfo{nil, tcp, a.lobby}, nil
	}
	conn := tls.Server(socket.Quicken(tcp), a.door.Keys.Accepting(http2, a.door.CertificateOptional, func(string, error) {})) // Every failure is told of below.
	if err := conn.HandshakeContext(context.Background()); err != nil {                                                       // gRPC has set a deadline.
		if cause := explainHandshake(err); cause != nil {
			a.door.OnRefusal(tcp.RemoteAddr().String(), cause)
			linger(tcp)
		}
		leave()
		return nil, nil, err
	}
	state := conn.ConnectionState()
	forget := a.door.Keys.Watch(state.PeerCertificates, tcp)
	return &tracked{Conn: conn, onClose: sync.OnceFunc(func() { leave(); forget() })}, connInfo{&state, tcp, a.lobby}, nil
}

// explainHandshake returns nil if the caller only went away, or stalled.
func explainHandshake(err error) error {
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		return errors.New("the caller does not speak TLS; give it --certs")
	}
	if isAlert(err) {
		return fmt.Errorf("the caller does not accept this queue manager's certificate (%w); see its own log", errors.Unwrap(err))
	}
	if _, network := errors.AsType[*net.OpError](err); network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	return errors.New(strings.TrimPrefix(err.Error(), "tls: "))
}

// linger reads what the caller has already sent. To close with that unread would reset the connection, and lose our alert.
func linger(socket net.Conn) {
	const patience, maxBytes = time.Second, 64 << 10
	if tcp, is := socket.(*net.TCPConn); is && tcp.CloseWrite() == nil && tcp.SetReadDeadline(time.Now().Add(patience)) == nil {
		_, _ = io.CopyN(io.Discard, tcp, maxBytes)
	}
}

// secured is the caller's side, on a connection whose handshake is done.
type secured struct {
	credentials.TransportCredentials
	info connInfo
}

func (s secured) ClientHandshake(_ context.Context, _ string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return conn, s.info, nil
}

func (s secured) Clone() credentials.TransportCredentials { return s }

// secure makes the handshake before gRPC has the connection, since gRPC would hide why it failed.
// In TLS 1.3 a refusal of our certificate comes later, and is then stored in alert.
func (d Dialer) secure(ctx context.Context, tcp net.Conn, alert *atomic.Pointer[error]) (net.Conn, credentials.TransportCredentials, error) {
	if d.Keys == nil {
		return socket.Quicken(tcp), insecure.NewCredentials(), nil
	}
	conn := tls.Client(socket.Quicken(tcp), d.Keys.Dialling(http2))
	if err := conn.HandshakeContext(ctx); err != nil {
		if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
			err = errors.New("what answers there does not speak TLS; start it with --certs")
		}
		return nil, nil, err
	}
	state := conn.ConnectionState()
	holder := pki.HolderOfTLS(&state)
	if err := holder.CheckExpected(ctx); err != nil {
		return nil, nil, err
	}
	forget := d.Keys.Watch(state.PeerCertificates, tcp)
	return &tracked{conn, forget, alert}, secured{insecure.NewCredentials(), connInfo{state: &state}}, nil
}
