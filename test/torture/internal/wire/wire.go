//go:build linux

// Package wire is a network that fails, between processes on loopback. Each is reached through
// a relay, which asks Linux who is calling.
package wire

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

// Client is the name of this process.
const Client = "client"

// Path is one direction between two hosts.
type Path struct{ From, To string }

// Both returns the paths each way between each of these and each of those.
func Both(these, those []string) (paths []Path) {
	for _, a := range these {
		for _, b := range those {
			if a != b {
				paths = append(paths, Path{a, b}, Path{b, a})
			}
		}
	}
	return paths
}

// Trouble is what is wrong with some paths. Packets on a blocked one are lost, and streams stall.
type Trouble struct {
	Paths   []Path
	Blocked bool
	Delay   time.Duration
}

// Network is safe for concurrent use.
type Network struct {
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	healed  wake.Broadcast

	mu       sync.Mutex
	hosts    map[string]host
	troubles map[*Trouble]struct{}
	calls    map[*call]struct{}
}

type host struct {
	pid    int
	listen *net.UDPAddr
}

// New returns a network with nothing wrong.
func New() *Network {
	n := &Network{hosts: map[string]host{}, troubles: map[*Trouble]struct{}{}, calls: map[*call]struct{}{}}
	n.ctx, n.stop = context.WithCancel(context.Background())
	return n
}

// Close ends every relay and connection.
func (n *Network) Close() {
	n.stop()
	n.workers.Wait()
}

// Place says which process a host is now, and where it listens.
func (n *Network) Place(name string, pid int, listen string) error {
	address, err := net.ResolveUDPAddr("udp", listen)
	if err == nil && !address.IP.IsLoopback() {
		err = errors.New(listen + " is not on loopback")
	}
	if err == nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.hosts[name] = host{pid, address}
	}
	return err
}

// Cause starts a trouble, which adds to any others.
func (n *Network) Cause(trouble Trouble) (heal func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.troubles[&trouble] = struct{}{}
	return func() {
		n.mu.Lock()
		delete(n.troubles, &trouble)
		n.mu.Unlock()
		n.healed.Notify()
	}
}

func (n *Network) state(path Path) (blocked bool, delay time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for trouble := range n.troubles {
		if slices.Contains(trouble.Paths, path) {
			blocked, delay = blocked || trouble.Blocked, delay+trouble.Delay
		}
	}
	return blocked, delay
}

func (n *Network) isOpen(path Path) bool {
	blocked, _ := n.state(path)
	return !blocked
}

// Cut resets the connections that were made along the paths, with whatever is in flight, and counts them.
func (n *Network) Cut(paths []Path) int {
	return n.each(paths, func(c *call) {
		c.stranded.Store(true) // At once, while the sockets take a moment to close.
		c.hangUp()
	})
}

// Strand leaves those connections half open for good: nothing more crosses, and neither end learns what the other does.
func (n *Network) Strand(paths []Path) int {
	return n.each(paths, func(c *call) { c.stranded.Store(true) })
}

func (n *Network) each(paths []Path, visit func(*call)) (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for c := range n.calls {
		if slices.Contains(paths, c.path) {
			visit(c)
			count++
		}
	}
	return count
}
