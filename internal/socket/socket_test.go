package socket_test

import (
	"net"
	"testing"

	"golang.org/x/net/nettest"

	"github.com/clusq/clusq/internal/socket"
)

func TestItBehavesAsAnyConnection(t *testing.T) {
	nettest.TestConn(t, func() (near, far net.Conn, stop func(), err error) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, nil, nil, err
		}
		defer func() { _ = listener.Close() }()
		if near, err = net.Dial("tcp", listener.Addr().String()); err == nil {
			far, err = listener.Accept()
		}
		return socket.Quicken(near), socket.Quicken(far), func() { _, _ = near.Close(), far.Close() }, err
	})
}
