package node

import (
	"net"
	"slices"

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
		Reporter: processor.Reporter, Guard: p.guard, Hosts: p.hostNames(), Exposed: p.config.Insecure || p.guard.Secure(), Log: p.config.Log,
		Metrics: metrics.Handler(processor.Reporter),
		API: &rest.API{
			Survey: p.survey, Letters: p.admin(processor).DeadLetters, CallOn: others.Call,
			Name: p.config.Name, Run: processor.Run, RunOn: others.Run, Explain: p.dispatcher.Explain, Sessions: p.sessions, Ready: n.ready.Load,
			MaxBodyBytes: func() int { return p.catalog.Manager().Int(object.MaxMessageLength) },
		},
	})
	n.onClose(server.Close)
}

// hostNames are those that the administrator has given this queue manager, or its machine.
func (p *parts) hostNames() []string {
	names := slices.Clone(p.config.AllowHosts)
	for _, address := range []string{p.config.HTTP, p.advertise} {
		if host, _, _ := net.SplitHostPort(address); host != "" {
			names = append(names, host)
		}
	}
	return names
}
