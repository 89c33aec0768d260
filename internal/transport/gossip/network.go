package gossip

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/clusq/clusq/internal/name"
)

// maxWaitingPackets bounds a pool's unread packets; further ones are lost, as UDP allows.
const maxWaitingPackets = 256

// network is memberlist's transport: the port's UDP side, and tunnels for its streams.
type network struct {
	config     *Config
	endpoint   string
	advertised netip.AddrPort
	packets    chan *memberlist.Packet
	streams    chan net.Conn
	lastPacket atomic.Pointer[time.Time]

	ctx       context.Context
	stop      context.CancelFunc
	listener  net.Listener
	accepting sync.WaitGroup
}

func newNetwork(config *Config, cluster string) *network {
	n := &network{config: config, endpoint: name.GossipPrefix + cluster, packets: make(chan *memberlist.Packet, maxWaitingPackets), streams: make(chan net.Conn)}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.lastPacket.Store(new(time.Now()))
	n.listener = config.Port.Endpoint(n.endpoint)
	n.accepting.Go(func() {
		for {
			conn, err := n.listener.Accept()
			if err != nil {
				return
			}
			select {
			case n.streams <- conn:
			case <-n.ctx.Done():
				_ = conn.Close()
			}
		}
	})
	return n
}

func (n *network) silentFor() time.Duration { return time.Since(*n.lastPacket.Load()) }

func (n *network) deliver(packet *memberlist.Packet) {
	n.lastPacket.Store(new(packet.Timestamp))
	select {
	case n.packets <- packet:
	default:
	}
}

func (n *network) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return n.advertised.Addr().AsSlice(), int(n.advertised.Port()), nil
}

// WriteTo treats a packet that cannot be sent as one that was lost. Told of the
// error, memberlist would skip its probe over TCP.
func (n *network) WriteTo(packet []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil && (n.config.DropPacket == nil || !n.config.DropPacket(address)) {
		_, _ = n.config.Port.Packets().WriteToUDPAddrPort(packet, to)
	}
	return time.Now(), err
}

func (n *network) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(n.ctx, timeout)
	defer cancel()
	return n.config.Dialer.Tunnel(ctx, address, n.endpoint)
}

func (n *network) PacketCh() <-chan *memberlist.Packet { return n.packets }

func (n *network) StreamCh() <-chan net.Conn { return n.streams }

func (n *network) Shutdown() error {
	n.stop()
	err := n.listener.Close()
	n.accepting.Wait()
	return err
}
