package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport"
)

const (
	// memberlist forgets the dead and heals no long partition, so missing members are
	// called again: so many at a time, each at least this often when there are few.
	maxRejoins = 3
	// A first call is not kept waiting by those.
	maxCalls       = 32
	maxRejoinPause = 3 * time.Second
	// UDP counts as blocked after this many probes with no answer over it and no packet at all,
	silentProbes = 12
	// or after this many while packets do arrive, since on a busy host they may only be late.
	unansweredProbes = 50
)

// pool is one cluster's memberlist.
type pool struct {
	config     *Config
	cluster    string
	candidates []string
	own        string // The candidate that it advertises.
	log        *slog.Logger
	network    *network
	table      *table
	problem    trouble.Note
	suspected  time.Time // Since when UDP has seemed blocked.

	list    *memberlist.Memberlist // Nil until the own address resolves.
	keys    keyring
	rejoins map[string]*rejoin // By QMID.
	joining sync.WaitGroup
	slots   chan struct{}

	// moved asks for a new pool: memberlist cannot change the address that it advertises.
	moved      atomic.Bool
	unresolved trouble.Note
	watching   sync.WaitGroup
}

type rejoin struct {
	backoff wake.Backoff
	due     time.Time
}

func newPool(config *Config, cluster string, candidates []string, news *wake.Broadcast) *pool {
	log := config.Log.With("cluster", cluster)
	return &pool{
		config: config, cluster: cluster, candidates: candidates, log: log,
		network: newNetwork(config, cluster), table: newTable(config, log, news), slots: make(chan struct{}, maxCalls),
	}
}

func (p *pool) keep(ctx context.Context, roster Roster) {
	if err := p.keys.use(roster.Key, time.Now(), p.log); err != nil {
		p.problem.Set(p.log, fmt.Sprintf("gossip cannot use the cluster's key (%v); upgrade this queue manager", err))
		return
	}
	if p.list == nil {
		if err := p.create(ctx); err != nil {
			p.problem.Set(p.log, fmt.Sprintf("gossip cannot start at %s: %s; mend --advertise or the CLUSRCVR's CONNAME", p.own, transport.Explain(err)))
			return
		}
		p.watching.Go(p.watchOwnAddress)
	}
	p.rejoinMissing(ctx, roster)
	p.table.forgetAllBut(roster)
	probe, unanswered := p.config.Profile.probeInterval, p.table.unansweredFor()
	switch {
	case min(unanswered, p.network.silentFor()) <= silentProbes*probe && unanswered <= unansweredProbes*probe:
		p.suspected = time.Time{}
		p.problem.Clear()
	case p.suspected.IsZero():
		p.suspected = time.Now() // It may be this process that has been frozen.
	case time.Since(p.suspected) > 2*probe:
		p.problem.Set(p.log, fmt.Sprintf("UDP is blocked between %s and the other members, so gossip falls back on TCP and may be slow or wrong; open their --listen ports for UDP too", p.own))
	}
}

func (p *pool) create(ctx context.Context) error {
	p.own = p.choose(ctx, p.candidates[0])
	found, err := p.config.resolve(ctx, p.own)
	if err != nil {
		return err
	}
	p.network.advertised = found[0]
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Transport = p.config.QMID, p.cluster, p.network
	c.Keyring = p.keys.ring
	c.Delegate, c.Events, c.Ping = p.table, p.table, p.table
	c.Logger = slog.NewLogLogger(p.log.With("from", "memberlist").Handler(), slog.LevelDebug)
	profile := p.config.Profile
	c.ProbeInterval = profile.probeInterval
	c.ProbeTimeout = profile.probeTimeout
	c.GossipInterval = profile.gossipInterval
	c.SuspicionMult, c.SuspicionMaxTimeoutMult = 4, 2
	c.TCPTimeout = max(2*time.Second, 3*profile.probeInterval)
	c.DeadNodeReclaimTime = time.Millisecond // A member may return at another address.
	p.list, err = memberlist.Create(c)
	return err
}

func (p *pool) rejoinMissing(ctx context.Context, roster Roster) {
	missing := map[string]*rejoin{}
	for qmid, addresses := range roster.Others {
		seen := p.table.lookUp(qmid)
		if seen.liveness == clusqv1.Liveness_LIVENESS_ALIVE {
			continue
		}
		r := cmp.Or(p.rejoins[qmid], &rejoin{})
		missing[qmid] = r
		if len(p.slots) == maxCalls || len(p.slots) >= maxRejoins && !r.due.IsZero() || time.Now().Before(r.due) {
			continue
		}
		r.due = time.Now().Add(r.backoff.Next(maxRejoinPause))
		p.slots <- struct{}{}
		p.joining.Go(func() {
			defer func() { <-p.slots }()
			if seen.address == "" {
				p.table.presume(qmid, p.reaches(ctx, addresses))
			}
			if p.table.lookUp(qmid).liveness != clusqv1.Liveness_LIVENESS_ALIVE {
				p.join(ctx, addresses)
			}
		})
	}
	p.rejoins = missing
}

func (p *pool) reaches(ctx context.Context, addresses []string) bool {
	const probes = 5
	return slices.ContainsFunc(addresses, func(address string) bool {
		ctx, cancel := context.WithTimeout(ctx, probes*p.config.Profile.probeTimeout)
		defer cancel()
		conn, err := p.config.Dialer.Dial(ctx, address)
		return err == nil && conn.Close() == nil
	})
}

// join says nothing of a failure, which the member's liveness already shows.
func (p *pool) join(ctx context.Context, addresses []string) {
	for _, address := range addresses {
		if resolved, err := p.config.resolve(ctx, address); err == nil {
			if joined, _ := p.list.Join([]string{resolved[0].String()}); joined > 0 {
				return
			}
		}
	}
}

// leave says so in the metadata first, because memberlist's events do not tell leaving from dying.
func (p *pool) leave() {
	if p.list != nil {
		patience := 3 * p.config.Profile.gossipInterval
		p.table.leaving.Store(true)
		_ = p.list.UpdateNode(patience) // Those who miss these will find it dead.
		_ = p.list.Leave(patience)
		_ = p.list.Shutdown()
	}
	_ = p.network.Shutdown()
	p.joining.Wait()
	p.watching.Wait()
}
