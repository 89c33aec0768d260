package group

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/repository/internal/remote"
)

// stream carries raft through tunnels. A server's raft address is its id, which is
// resolved at each dial, so that a group survives a change of every address.
type stream struct {
	net.Listener
	ctx     context.Context
	id      string
	network remote.Network
	locate  func(serverID string) []string
}

// EndpointOf names the tunnels to a server.
func EndpointOf(serverID string) string { return "raft/" + serverID }

type serverAddress string

func (a serverAddress) Network() string { return "clusq" }
func (a serverAddress) String() string  { return string(a) }

func (s *stream) Addr() net.Addr { return serverAddress(s.id) }

func (s *stream) Dial(target raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	err := errors.New("no address is known")
	for _, address := range s.locate(string(target)) {
		var conn net.Conn
		ctx, cancel := context.WithTimeout(s.ctx, min(timeout, remote.AnswerTimeout))
		conn, err = s.network.Tunnel(pki.ExpectingManager(ctx, name.ManagerOf(OwnerOf(string(target)))), address, EndpointOf(string(target)))
		cancel()
		if err == nil {
			return &boundConn{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}, nil
		}
	}
	return nil, err
}

// boundConn closes with its server, which would otherwise wait out a frozen peer.
type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c *boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

// transport is raft's own, less two hazards.
type transport struct {
	*raft.NetworkTransport
	ctx context.Context
	// replicating reports whether this server still leads the given one in that term.
	replicating func(term uint64, to raft.ServerID) bool
}

// SetHeartbeatHandler does nothing: the fast path for heartbeats races with the main loop.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntries retries by itself. Told of each failure, raft would back off for up to
// ten seconds, and a follower that returns would wait that long for the log.
func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	const pause = 200 * time.Millisecond
	heartbeat := request.PrevLogEntry == 0 && len(request.Entries) == 0
	for {
		err := t.NetworkTransport.AppendEntries(id, target, request, response)
		if err == nil || heartbeat || !wake.Sleep(t.ctx, pause) || !t.replicating(request.Term, id) {
			return err
		}
	}
}
