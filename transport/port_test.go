package transport

import (
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

// noticed is a listener whose connections tell when they are read, and never time out.
type noticed struct {
	net.Listener
	read chan struct{}
}

type patientConn struct {
	net.Conn
	read chan<- struct{}
}

func (l noticed) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return patientConn{conn, l.read}, err
}

func (patientConn) SetDeadline(time.Time) error { return nil }

func (c patientConn) Read(buffer []byte) (int, error) {
	select {
	case c.read <- struct{}{}:
	default:
	}
	return c.Conn.Read(buffer)
}

func TestAStopDoesNotWaitForACallerThatSaysNothing(t *testing.T) {
	listener, packets, err := bind("127.0.0.1:0")
	check.OK(t, err)
	read := make(chan struct{}, 1)
	port := newPort(noticed{listener, read}, packets)
	port.Serve(Door{})
	silent := check.Must(new(net.Dialer).DialContext(t.Context(), "tcp", port.Address()))(t)
	defer func() { _ = silent.Close() }()
	<-read
	var stopped atomic.Bool
	go func() {
		port.Close()
		stopped.Store(true)
	}()
	check.Eventually(t, "the port has closed", stopped.Load, true)
}
