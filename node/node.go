// Package node runs one queue manager. It only wires the parts together.
package node

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/command"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// Node is a running queue manager.
type Node struct {
	address, httpAddress string
	ready                atomic.Bool
	port                 *transport.Port
	// undo stops the parts, last first.
	undo  []func() error
	close func() error
}

// seams are where tests put a disk or a network that fails.
type seams struct {
	disk          vfs.FS
	dialer        transport.Dialer
	dropPacket    func(address string) bool
	snapshotEvery uint64
}

// Start returns once the queue manager takes puts and commands, whether or not a
// repository can be reached. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Node, error) {
	return start(ctx, config, seams{disk: vfs.Default})
}

func start(ctx context.Context, config Config, seams seams) (*Node, error) {
	n := &Node{}
	n.close = sync.OnceValue(n.unwind)
	if err := n.start(ctx, config, seams); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, config Config, seams seams) error {
	if err := config.complete(ctx); err != nil {
		return err
	}
	guard, err := loadCredentials(&config)
	if err != nil {
		return err
	}
	startup, err := command.LoadStartup(config.Scripts)
	if err != nil {
		return err
	}
	data, err := openFolder(ctx, &config, seams.disk)
	if err != nil {
		return err
	}
	n.undo = append(n.undo, data.Close)
	port, err := transport.Listen(config.Listen)
	if err != nil {
		return listenError("--listen", config.Listen, err)
	}
	n.onClose(port.Close)
	var httpListener net.Listener
	if config.HTTP != "" {
		if httpListener, err = new(net.ListenConfig).Listen(ctx, "tcp", config.HTTP); err != nil {
			return listenError("--http", config.HTTP, err)
		}
		n.httpAddress = httpListener.Addr().String()
		n.onClose(func() { _ = httpListener.Close() }) // The server has closed it, if it ever ran.
	}

	p := &parts{config: config, seams: seams, node: n, data: data, port: port, guard: guard}
	if err := p.assemble(ctx); err != nil {
		return err
	}
	n.address, n.port = p.local, port
	processor := p.processor()
	p.startSurvey(processor.Reporter)
	started := make(chan struct{})
	n.serveGRPC(port, started, p, processor)
	if httpListener != nil {
		n.serveHTTP(httpListener, p, processor)
	}
	p.join()
	problems := startup.Apply(ctx, processor, config.Cluster, config.Log)
	stopUpkeep, err := p.upkeep.Start()
	close(started)
	if err != nil {
		return err
	}
	n.onClose(stopUpkeep)
	n.onClose(p.services.StopAll) // First, so that they can still use their queues.
	p.scriptProblems.Store(new(slices.Concat(problems, p.listeners.StartAll(ctx), p.services.StartAll())))
	n.announce(&config)
	n.ready.Store(true)
	config.Log.Info("the queue manager is ready", "qmid", data.QMID, "listen", port.Address(), "advertise", p.advertise, "http", n.httpAddress, "data", config.Data)
	return nil
}

func (n *Node) serveGRPC(port *transport.Port, started <-chan struct{}, p *parts, processor *command.Processor) {
	clusqv1.RegisterQueueServiceServer(port.Services(started), p.sessions)
	clusqv1.RegisterAdminServiceServer(port.Services(started), p.admin(processor))
	clusqv1.RegisterSurveyServiceServer(port.Services(started), p.survey)
	peerv1.RegisterDemandServiceServer(port.Services(started), p.demand)
	p.channels.Register(port.Services(started))
	port.Serve(p.guard.Door())
	n.onClose(port.StopServing)
	n.onClose(p.listeners.Close)
	n.onClose(p.channels.Close) // While the port still carries their confirmations.
	n.onClose(p.sessions.Drain)
}

func (n *Node) onClose(stop func()) {
	n.undo = append(n.undo, func() error {
		stop()
		return nil
	})
}

func (n *Node) unwind() (err error) {
	n.ready.Store(false)
	for _, undo := range slices.Backward(n.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

// Address is where a client on this host connects.
func (n *Node) Address() string { return n.address }

// HTTPAddress is where the HTTP routes are served; empty if they are not.
func (n *Node) HTTPAddress() string { return n.httpAddress }

// Close stops the queue manager cleanly. Calling it again returns the same result.
func (n *Node) Close() error { return n.close() }
