//go:build linux

package wire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

// A stream has at most this many pieces on their way through a relay.
const (
	maxPieces  = 64
	pieceBytes = 32 << 10
)

// Relay passes what comes to an address on to a host, until it is closed. That ends its connections too.
func (n *Network) Relay(address, to string) (closeRelay func(), err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	packets, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	ctx, stop := context.WithCancel(n.ctx)
	context.AfterFunc(ctx, func() { _, _ = listener.Close(), packets.Close() })
	n.workers.Go(func() { n.passPackets(packets, to) })
	n.workers.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			n.workers.Go(func() { n.connect(ctx, conn, to) })
		}
	})
	return stop, nil
}

func (n *Network) addressOf(name string) *net.UDPAddr {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.hosts[name].listen
}

func (n *Network) passPackets(packets net.PacketConn, to string) {
	buffer := make([]byte, 64<<10)
	for {
		size, from, err := packets.ReadFrom(buffer)
		if err != nil {
			return
		}
		if blocked, delay := n.state(Path{n.senderOf(from), to}); !blocked {
			packet := bytes.Clone(buffer[:size])
			time.AfterFunc(delay, func() { _, _ = packets.WriteTo(packet, n.addressOf(to)) }) // It may be lost.
		}
	}
}

// call is one connection.
type call struct {
	path     Path
	hangUp   context.CancelFunc
	stranded atomic.Bool
}

func (n *Network) connect(ctx context.Context, near net.Conn, to string) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { reset(near) })
	from, err := n.callerOf(near)
	if err != nil {
		return
	}
	if !n.isOpen(Path{from, to}) || !n.isOpen(Path{to, from}) {
		// No handshake would have got through. The caller hears nothing until it gives up, or the way is open again.
		go func() {
			_, _ = io.Copy(io.Discard, near)
			hangUp()
		}()
		n.healed.Await(ctx, func() bool { return n.isOpen(Path{from, to}) && n.isOpen(Path{to, from}) })
		return
	}
	far, err := new(net.Dialer).DialContext(ctx, "tcp", n.addressOf(to).String())
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { reset(far) })
	c := &call{path: Path{from, to}, hangUp: hangUp}
	n.mu.Lock()
	n.calls[c] = struct{}{}
	n.mu.Unlock()
	var directions sync.WaitGroup
	directions.Go(func() { n.pass(ctx, c, Path{from, to}, near, far) })
	directions.Go(func() { n.pass(ctx, c, Path{to, from}, far, near) })
	directions.Wait()
	n.mu.Lock()
	delete(n.calls, c)
	n.mu.Unlock()
}

func reset(conn net.Conn) {
	_ = conn.(*net.TCPConn).SetLinger(0)
	_ = conn.Close()
}

// piece has no data if it is the end of the stream.
type piece struct {
	data []byte
	due  time.Time
}

// pass returns when the source has ended, and the sink has been told of that if it can be.
func (n *Network) pass(ctx context.Context, c *call, path Path, source, sink net.Conn) {
	pieces := make(chan piece, maxPieces)
	go func() {
		defer close(pieces)
		buffer := make([]byte, pieceBytes)
		for size := -1; size != 0; {
			size, _ = source.Read(buffer)
			_, delay := n.state(path)
			pieces <- piece{bytes.Clone(buffer[:size]), time.Now().Add(delay)}
		}
	}()
	for p := range pieces {
		if wait := time.Until(p.due); wait > 0 {
			wake.Sleep(ctx, wait)
		}
		open := n.healed.Await(ctx, func() bool { return n.isOpen(path) })
		switch {
		case !open || c.stranded.Load():
		case len(p.data) == 0:
			_ = sink.(*net.TCPConn).CloseWrite() // It may have gone.
		default:
			if _, err := sink.Write(p.data); err != nil {
				c.hangUp()
			}
		}
	}
}
