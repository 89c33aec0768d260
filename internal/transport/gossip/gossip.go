// Package gossip tells which members of a cluster are up, with hashicorp/memberlist.
// What it says is a hint for routing and a wake-up for retries, and nothing more.
package gossip

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

// Profile is a set of timings. Every member of a cluster should use the same.
type Profile struct {
	probeInterval, probeTimeout, gossipInterval time.Duration
}

// LAN finds a dead member in about two seconds; WAN bears round trips of up to a second.
var (
	LAN = Profile{probeInterval: 300 * time.Millisecond, probeTimeout: 150 * time.Millisecond, gossipInterval: 100 * time.Millisecond}
	WAN = Profile{probeInterval: 3 * time.Second, probeTimeout: time.Second, gossipInterval: 400 * time.Millisecond}
)

const reviewInterval = time.Second

// Roster is what the repository says of one cluster's pool.
type Roster struct {
	// Own is this member's address. Alternatives are the rest of a list, of which any may be the one that works.
	Own          string
	Alternatives []string
	// Others has the addresses of the other known members, by QMID.
	Others map[string][]string
	// Key encrypts the pool's packets and streams. It is nil for a queue manager without certificates.
	Key []byte
}

func (r Roster) candidates() []string { return append([]string{r.Own}, r.Alternatives...) }

// Config is what a Gossip needs.
type Config struct {
	Name, QMID string
	Profile    Profile
	Port       *transport.Port
	Dialer     transport.Dialer
	// Rosters names the pools to be in, by cluster.
	Rosters func() map[string]Roster
	// OnAlive is told the name of a member that has appeared or restarted. It must not block.
	OnAlive func(name string)
	Log     *slog.Logger
	// DropPacket, if set, stands for a network that loses packets to an address.
	DropPacket func(address string) bool
	// LookUp, if set, stands for DNS.
	LookUp func(ctx context.Context, host string) ([]netip.Addr, error)
}

// Gossip is a queue manager's place in the pool of each of its clusters.
type Gossip struct {
	config  Config
	review  wake.Bell
	news    wake.Broadcast
	stop    context.CancelFunc
	keeper  sync.WaitGroup
	reading sync.WaitGroup

	mu    sync.RWMutex
	pools map[string]*pool
}

// Start takes over the port's UDP side.
func Start(config Config) *Gossip {
	ctx, stop := context.WithCancel(context.Background())
	g := &Gossip{config: config, review: wake.NewBell(), stop: stop, pools: map[string]*pool{}}
	g.reading.Go(g.readPackets)
	g.keeper.Go(func() {
		for g.keepPools(ctx, config.Rosters()); g.review.Wait(ctx, reviewInterval); {
			g.keepPools(ctx, config.Rosters())
			wake.Sleep(ctx, config.Profile.gossipInterval) // The repository can change far more often.
		}
		g.keepPools(ctx, nil)
	})
	return g
}

// Review says that the rosters may have changed.
func (g *Gossip) Review() { g.review.Ring() }

// Close tells the other members that this one is leaving.
func (g *Gossip) Close() {
	g.stop()
	g.keeper.Wait()
	_ = g.config.Port.Packets().Close()
	g.reading.Wait()
}

// keepPools is the only writer of g.pools.
func (g *Gossip) keepPools(ctx context.Context, rosters map[string]Roster) {
	var leaving sync.WaitGroup
	for cluster, p := range maps.Clone(g.pools) {
		if !slices.Equal(rosters[cluster].candidates(), p.candidates) || p.moved.Load() {
			leaving.Go(func() {
				p.leave()
				g.mu.Lock()
				defer g.mu.Unlock()
				delete(g.pools, cluster)
			})
		}
	}
	leaving.Wait()
	for cluster, roster := range rosters {
		if g.pools[cluster] == nil {
			g.mu.Lock()
			g.pools[cluster] = newPool(&g.config, cluster, roster.candidates(), &g.news)
			g.mu.Unlock()
		}
		g.pools[cluster].keep(ctx, roster)
	}
}

// readPackets hands each packet to the pool whose label it bears.
func (g *Gossip) readPackets() {
	g.config.Port.ReadPackets(func(packet []byte, from net.Addr) {
		_, cluster, err := memberlist.RemoveLabelHeaderFromPacket(packet)
		g.mu.RLock()
		p := g.pools[cluster]
		g.mu.RUnlock()
		if err == nil && p != nil {
			p.network.deliver(&memberlist.Packet{Buf: bytes.Clone(packet), From: from, Timestamp: time.Now()})
		}
	})
}

// Liveness returns the latest word on a member, from any pool, and when it came.
func (g *Gossip) Liveness(qmid string) (clusqv1.Liveness, time.Time) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	var latest sighting
	for _, p := range g.pools {
		seen := p.table.lookUp(qmid)
		if seen.liveness == clusqv1.Liveness_LIVENESS_ALIVE {
			return seen.liveness, seen.since
		}
		if seen.since.After(latest.since) {
			latest = seen
		}
	}
	return latest.liveness, latest.since
}

// Meet waits a moment until each of the members has been heard of or called, so that a
// first choice does not fall on one that died long ago.
func (g *Gossip) Meet(ctx context.Context, qmids []string) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	g.news.Await(ctx, func() bool {
		g.mu.RLock()
		gossiping := len(g.pools) > 0
		g.mu.RUnlock()
		return !gossiping && len(g.config.Rosters()) == 0 || !slices.ContainsFunc(qmids, func(qmid string) bool {
			_, since := g.Liveness(qmid)
			return since.IsZero()
		})
	})
}

// Addresses returns those of a cluster's live members, by name.
func (g *Gossip) Addresses(cluster string) map[string]string {
	addresses := map[string]string{}
	g.mu.RLock()
	defer g.mu.RUnlock()
	if p := g.pools[cluster]; p != nil {
		p.table.mu.RLock()
		defer p.table.mu.RUnlock()
		for _, seen := range p.table.members {
			if seen.liveness == clusqv1.Liveness_LIVENESS_ALIVE {
				addresses[seen.name] = seen.address
			}
		}
	}
	return addresses
}

// Problems says what is wrong with a cluster's pool.
func (g *Gossip) Problems(cluster string) []string {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if p := g.pools[cluster]; p != nil {
		return trouble.Texts(&p.problem, &p.unresolved)
	}
	return nil
}
