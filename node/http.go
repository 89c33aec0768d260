package node

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/web"
)

func (n *Node) serveHTTP(listener net.Listener, p *parts, processor *command.Processor) {
	server := &http.Server{
		Handler:     web.Handler(web.Config{Reporter: processor.Reporter, Ready: n.ready.Load, AnyHost: p.config.Insecure}),
		ErrorLog:    slog.NewLogLogger(p.config.Log.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // It retries by itself until the listener closes.
	n.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		serving.Wait()
	})
}
