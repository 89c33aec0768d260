package transport

import (
	"context"
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestAQueueManagerThatDiesAsItIsCalledIsNotTakenForAStranger(t *testing.T) {
	called := false
	dialer := Dialer{DialTCP: func(context.Context, string) (net.Conn, error) {
		if called {
			return nil, syscall.ECONNREFUSED
		}
		called = true
		near, far := net.Pipe()
		return near, far.Close()
	}}
	_, err := dialer.Dial(t.Context(), "127.0.0.1:1")
	check.Equal(t, "refused", errors.Is(err, syscall.ECONNREFUSED), true)
}
