package repository

import (
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/cache"
	"github.com/clusq/clusq/repository/internal/full"
	"github.com/clusq/clusq/repository/internal/group"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/owner"
	"github.com/clusq/clusq/repository/internal/remote"
)

// cluster ties together a queue manager's three roles in one cluster: the owner of
// its records, the keeper of a cache, and perhaps a full repository.
type cluster struct {
	directory *Directory
	name      string
	log       *slog.Logger
	owner     *owner.Owner
	cache     *cache.Cache
	charter   atomic.Pointer[ledger.Charter]
	// full outlives the wish for it, until its group can do without it.
	full               atomic.Pointer[full.Repository]
	wantsFull, leaving atomic.Bool
	// lingering is true while it has been demoted, but serves on because no other could.
	lingering           atomic.Bool
	doubt               trouble.Note
	news                wake.Bell
	ctx                 context.Context
	stop                context.CancelFunc
	publishAndSubscribe sync.WaitGroup

	mu      sync.Mutex
	part    Part
	saved   *diskv1.Membership
	started bool
}

func openCluster(d *Directory, name string, stored *diskv1.Membership) (_ *cluster, err error) {
	c := &cluster{directory: d, name: name, log: d.config.Log.With("cluster", name), news: wake.NewBell(), saved: stored, part: Part{Seeds: stored.GetSeeds()}}
	c.charter.Store(ledger.NewCharter(name).With(stored.GetRules()))
	c.cache, err = cache.Open(cache.Config{
		Cluster: name, Name: d.config.Name, QMID: d.config.QMID, Store: d.config.Store, Network: d.config.Network, Log: c.log,
		Local: c.local, Acquaintances: c.acquaintances, OnTouch: c.touched, OnRules: c.learn, OnStanding: func(standing *peerv1.Standing) { c.owner.Verify(standing.GetCommitted()) },
	})
	if err != nil {
		return nil, err
	}
	c.owner = owner.New(owner.Config{
		Cluster: name, State: owner.State{Incarnation: stored.GetIncarnation(), Exclusion: stored.GetExclusion()},
		Pool: d.pool, Targets: c.cache.Targets, OnChange: c.news.Ring, Log: c.log,
	})
	c.ctx, c.stop = context.WithCancel(context.Background())
	return c, nil
}

func (c *cluster) local() string {
	if c.full.Load() == nil {
		return ""
	}
	return c.directory.config.Local
}

func (c *cluster) acquaintances() []string {
	if r := c.full.Load(); r != nil {
		return r.Group.Acquaintances()
	}
	return nil
}

func (c *cluster) touched(touches []ledger.Touch) {
	c.directory.generation.Add(1)
	for _, touch := range touches {
		if !touch.MemberChanged() {
			continue
		}
		c.directory.config.OnMember(touch.After.GetName())
		if touch.After.GetServerId() != "" {
			c.owner.Retry()
		}
	}
}

// declare keeps the old seeds of a cluster that is being left, to tell it so.
func (c *cluster) declare(part Part, declared bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !declared {
		part = Part{Seeds: c.part.Seeds}
	}
	if part.Queues == nil {
		part.Queues = map[string]*peerv1.Queue{}
	}
	seedsChanged := !slices.Equal(part.Seeds, c.part.Seeds)
	queues := part.Queues
	c.part, c.part.Queues = part, nil
	c.leaving.Store(!declared)
	c.wantsFull.Store(part.Full)
	c.cache.SetSeeds(part.Seeds, part.Fallbacks)
	err := c.reconcile(queues)
	if seedsChanged {
		c.owner.Reconsider()
	}
	if r := c.full.Load(); r != nil {
		r.Group.Review()
	}
	if !c.started && !c.directory.config.Offline {
		c.started = true
		c.publishAndSubscribe.Go(func() { c.owner.Run(c.ctx) })
		c.publishAndSubscribe.Go(func() { c.cache.Run(pki.Expecting(c.ctx, c.checkRepository)) })
		c.directory.workers.Go(c.keep)
	}
	return err
}

// reconcile makes the full repository, the published record and the disk follow the part.
func (c *cluster) reconcile(queues map[string]*peerv1.Queue) error {
	r, opened, err := c.ensureFull()
	config := &c.directory.config
	member := &peerv1.Member{Qmid: config.QMID, Name: config.Name, Run: c.directory.run, Receivers: c.part.Receivers, Suspended: c.part.Suspended}
	for _, receiver := range c.part.Receivers {
		member.Addresses = append(member.Addresses, slices.DeleteFunc(slices.Clone(receiver.GetAddresses()), func(address string) bool {
			return slices.Contains(member.GetAddresses(), address)
		})...)
	}
	if len(member.GetAddresses()) == 0 {
		member.Addresses = c.saved.GetAddresses()
		if !c.leaving.Load() || len(member.GetAddresses()) == 0 {
			member.Addresses = []string{config.Advertise}
		}
	}
	if r != nil && c.holdsFull() {
		member.ServerId = r.Group.ServerID()
	}
	c.owner.Set(member, queues)
	if opened {
		c.full.Store(r)
		r.Start()
		c.cache.Retry()
		c.owner.Reconsider()
	}
	c.save(member)
	return err
}

func (c *cluster) ensureFull() (r *full.Repository, opened bool, err error) {
	config := &c.directory.config
	if r = c.full.Load(); r != nil && (r.Group.Retired() || c.owner.IsCopy()) {
		c.full.Store(nil)
		r, err = nil, r.Close()
	}
	dir := filepath.Join(config.Dir, hex.EncodeToString([]byte(c.name))) // A name may hold a slash, or differ from another only by case.
	if r == nil && !config.Offline && !c.owner.IsCopy() && (c.part.Full || !c.started && group.Exists(dir)) {
		r, err = full.Open(group.Config{
			Cluster: c.name, Name: config.Name, QMID: config.QMID, Dir: dir, Secure: config.Secure, Pool: c.directory.pool, Log: c.log, Fatal: config.Fatal, SnapshotEvery: config.SnapshotEvery,
			Addresses: func() []string { return c.owner.Member().GetAddresses() }, Contacts: c.cache.Repositories, OnChange: c.news.Ring,
		})
		if err != nil {
			return nil, false, fmt.Errorf("cannot open the full repository of cluster %s: %w", c.name, err)
		}
		r.Recall(c.charter.Load())
		opened = true
	}
	c.lingering.Store(r != nil && !c.part.Full && r.Irreplaceable())
	if r != nil {
		r.Group.SetRetiring(!c.holdsFull())
		r.Shunned.Store(c.excluded())
	}
	return r, opened, err
}

func (c *cluster) save(member *peerv1.Member) {
	state := c.owner.State()
	now := &diskv1.Membership{Incarnation: state.Incarnation, Exclusion: state.Exclusion, Seeds: c.part.Seeds, Addresses: member.GetAddresses(), Rules: c.charter.Load().Rules()}
	if proto.Equal(now, c.saved) {
		return
	}
	if now.GetExclusion() != c.saved.GetExclusion() {
		c.directory.generation.Add(1)
		c.directory.config.OnMember(member.GetName())
	}
	encoded, err := proto.Marshal(now)
	if err != nil {
		panic(fmt.Sprintf("a membership cannot be encoded: %v", err))
	}
	c.saved = now
	<-c.directory.config.Store.Save(map[string][]byte{membershipPrefix + c.name: encoded})
}

func (c *cluster) keep() {
	for c.news.Wait(c.ctx, time.Second) {
		c.mu.Lock()
		err := c.reconcile(nil)
		c.mu.Unlock()
		if err != nil {
			c.directory.config.Fatal(err)
			return
		}
		c.noteDoubt()
		if c.hasLeft() && c.directory.drop(c) {
			c.log.Info("this queue manager has left the cluster")
			return
		}
	}
}

// hasLeft is true once the cluster knows of the withdrawal, or never knew of the member.
func (c *cluster) hasLeft() bool {
	if !c.leaving.Load() || c.full.Load() != nil || !c.owner.Tried() {
		return false
	}
	var (
		partners          []string
		knowsRepositories bool
	)
	c.cache.Read(func(table *ledger.Table, _ func(*peerv1.Member) bool) {
		for qmid, records := range table.Owners() {
			partners = append(partners, records.Member.GetName())
			knowsRepositories = knowsRepositories || qmid != c.directory.config.QMID && records.Member.GetServerId() != ""
		}
	})
	told := c.owner.Settled() || c.excluded() || !knowsRepositories
	return told && !slices.ContainsFunc(remote.Distinct(partners), c.directory.config.InUse)
}

func (c *cluster) holdsFull() bool { return c.wantsFull.Load() || c.lingering.Load() }

func (c *cluster) excluded() bool { return c.owner.State().Exclusion != "" }

func (c *cluster) erase() {
	c.stop()
	c.publishAndSubscribe.Wait()
	c.cache.Erase()
	c.directory.config.Store.Save(map[string][]byte{membershipPrefix + c.name: nil})
}

func (c *cluster) close() error {
	c.publishAndSubscribe.Wait()
	if r := c.full.Load(); r != nil {
		return r.Close()
	}
	return nil
}

// read runs fn on the fullest records here. A full repository that is cut off from a
// group that has quorum, or still joining it, knows less than its own cache.
func (c *cluster) read(fn func(table *ledger.Table, serving func(*peerv1.Member) bool)) {
	standing, _ := c.cache.Standing()
	if r := c.full.Load(); r != nil && (r.Standing().GetQuorum() || !standing.GetQuorum()) {
		r.Read(fn)
	} else {
		c.cache.Read(fn)
	}
}
