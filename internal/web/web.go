// Package web serves a queue manager's HTTP routes, and decides who may call them.
package web

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/lobby"
	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/rest"
)

const (
	// maxRequests bounds those under way, the gets that wait included. Past it they are refused with 503.
	maxRequests = 1024
	// maxIdle bounds the connections with no admitted request under way. Past it the oldest is closed.
	maxIdle = 2048
	// farewell is how long the responses that are on their way at a stop may take.
	farewell = time.Second
)

// Config is what the routes need.
type Config struct {
	Reporter *report.Reporter
	Metrics  http.Handler
	// API has its Stopping set by Serve.
	API   *rest.API
	Guard *access.Guard
	// Hosts are the names that are served beside localhost and those of the certificate, with * for any
	// characters. No other is, so that a web page cannot reach the routes by pointing its own name here.
	Hosts []string
	// Exposed is true if it may listen on more than loopback.
	Exposed bool
	Log     *slog.Logger
}

// Server serves the routes on one listener.
type Server struct {
	Config
	http    *http.Server
	logins  logins
	room    *semaphore.Weighted
	stop    context.CancelFunc
	serving sync.WaitGroup
	warned  sync.Once
	lobby   lobby.Lobby
}

// Serve returns at once.
func Serve(listener net.Listener, config Config) *Server {
	s := &Server{Config: config, room: semaphore.NewWeighted(maxRequests), lobby: lobby.Lobby{MaxWaiting: maxIdle, MaxAll: maxIdle + 2*maxRequests}}
	s.API.Stopping, s.stop = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: s.router(), ConnContext: rest.RememberConn, ConnState: s.track, ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	if s.Guard.Secure() {
		listener = tls.NewListener(listener, s.Guard.Keys.Accepting("http/1.1", func() bool { return true }, s.Guard.RefuseAddress))
	}
	s.serving.Go(func() { _ = s.http.Serve(listener) }) // It retries by itself until the listener closes.
	return s
}

func (s *Server) track(conn net.Conn, state http.ConnState) {
	if secured, is := conn.(*tls.Conn); is {
		conn = secured.NetConn() // To close that never waits.
	}
	switch state {
	case http.StateNew, http.StateIdle:
		s.lobby.Wait(conn)
	case http.StateActive: // It waits until its request is admitted.
	default:
		s.lobby.Leave(conn)
	}
}

// Close returns when no handler uses the queue manager any more.
func (s *Server) Close() {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	_ = s.room.Acquire(context.Background(), maxRequests) // It fails only with its context.
	s.serving.Wait()
}
