package rest

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

type connKey struct{}

// RememberConn is the http.Server's ConnContext. Without it a get knows only that its response was written.
func RememberConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// ConnOf returns the connection beneath a request's TLS, if it has any.
func ConnOf(r *http.Request) net.Conn {
	conn, _ := r.Context().Value(connKey{}).(net.Conn)
	if secured, is := conn.(*tls.Conn); is {
		return secured.NetConn()
	}
	return conn
}

// deliver reports whether the response has reached the caller's machine. A write alone does not
// show that: it succeeds into the socket's buffer, which holds megabytes, though the caller has gone.
func deliver(w http.ResponseWriter, r *http.Request, body []byte) bool {
	const longestPause = 20 * time.Millisecond
	deadline := transferDeadline(len(body))
	if write(w, http.StatusOK, body) != nil || http.NewResponseController(w).Flush() != nil {
		return false
	}
	conn := ConnOf(r)
	for pause, connected := 100*time.Microsecond, true; ; pause = min(2*pause, longestPause) {
		if acknowledged(conn) {
			return true
		}
		if !connected || time.Now().After(deadline) {
			abort(conn)
			return false
		}
		connected = wake.Sleep(r.Context(), pause)
	}
}

// abort drops what is unsent, which could otherwise still arrive after its message has been put back.
func abort(conn net.Conn) {
	if socket := tcpOf(conn); socket != nil {
		_ = socket.SetLinger(0) // Either fails only if it is closed already.
		_ = socket.Close()
	}
}

// tcpOf returns nil for any other kind of connection.
func tcpOf(conn net.Conn) *net.TCPConn {
	socket, _ := conn.(*net.TCPConn)
	return socket
}
