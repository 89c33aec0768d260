// Package web serves a queue manager's HTTP routes, and decides who may call them.
package web

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/clusq/clusq/internal/report"
	"github.com/clusq/clusq/internal/rest"
)

const (
	// maxRequests bounds those under way, the gets that wait included. Past it they are refused with 503.
	maxRequests = 1024
	// farewell is how long the responses that are on their way at a stop may take.
	farewell = time.Second
)

// Config is what the routes need.
type Config struct {
	Reporter *report.Reporter
	Metrics  http.Handler
	// API has its Stopping set by Serve.
	API       *rest.API
	Authority Authority
	// AnyHost serves requests for any host name. Without it only loopback names are served,
	// so that a web page cannot reach the routes by pointing its own name at 127.0.0.1.
	AnyHost bool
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
}

// Serve returns at once.
func Serve(listener net.Listener, config Config) *Server {
	s := &Server{Config: config, room: semaphore.NewWeighted(maxRequests)}
	s.API.Stopping, s.stop = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: s.router(), ConnContext: rest.RememberConn, ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	s.serving.Go(func() { _ = s.http.Serve(listener) }) // It retries by itself until the listener closes.
	return s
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
