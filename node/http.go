package node

import (
	"net"

	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/gateway"
	"github.com/clusq/clusq/internal/metrics"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/rest"
	"github.com/clusq/clusq/internal/web"
)

func (n *Node) serveHTTP(listener net.Listener, p *parts, processor *command.Processor) {
	others := &gateway.Gateway{Directory: p.directory, Dial: p.seams.dialer.Dial, Offline: p.config.NoChannels}
	server := web.Serve(listener, web.Config{
		Reporter: processor.Reporter, Authority: &web.Open{Log: p.config.Log}, AnyHost: p.config.Insecure, Log: p.config.Log,
		Metrics: metrics.Handler(processor.Reporter),
		API: &rest.API{
			Survey: p.survey, Letters: p.admin(processor).DeadLetters, CallOn: others.Call,
			Name: p.config.Name, Run: processor.Run, RunOn: others.Run, Explain: p.dispatcher.Explain, Sessions: p.sessions, Ready: n.ready.Load,
			MaxBodyBytes: func() int { return p.catalog.Manager().Int(object.MaxMessageLength) },
		},
	})
	n.onClose(server.Close)
}
