// Package cache is a partial repository: the records of the names that a queue manager
// uses, kept on disk, and kept current by a subscription to one full repository.
package cache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

// Config is what a Cache needs.
type Config struct {
	Cluster, Name, QMID string
	Store               Store
	Network             remote.Network
	// Local returns this queue manager's own address while it serves as a full repository, else "".
	Local func() string
	// Acquaintances returns the addresses of those that its full repository has met. After a merge, no record names them yet.
	Acquaintances func() []string
	// OnTouch is told of changes to the records, and OnStanding of each report. Neither may block.
	OnTouch    func(touches []ledger.Touch)
	OnStanding func(standing *peerv1.Standing)
	// OnRules is told of the cluster's charter. It must not block.
	OnRules func(rules []*peerv1.Rule)
	Log     *slog.Logger
}

// Cache is safe for concurrent use.
type Cache struct {
	config      Config
	retry, send wake.Bell
	refreshed   wake.Broadcast
	detached    trouble.Note
	unreachable trouble.Note
	unknown     trouble.Note

	mu      sync.RWMutex
	records *records
	seeds   []string
	// Fallbacks and referrals may hold a repository too, but nobody has said that they do.
	fallbacks, referrals []string
	follows              map[ledger.Name]struct{}
	lookups              map[uint64]*lookup
	lastID               uint64
	refresh              refreshKind // The refresh that is owed.
	session              *session    // Nil while it is not attached.
	heard                time.Time
}

type refreshKind int

const (
	noRefresh refreshKind = iota
	refreshRecords
	// refreshRepositories takes the new cache only from a seed.
	refreshRepositories
)

type lookup struct {
	name   ledger.Name
	answer chan *peerv1.Answer
}

// Open loads the cache.
func Open(config Config) (*Cache, error) {
	c := &Cache{
		config: config, retry: wake.NewBell(), send: wake.NewBell(),
		records: newRecords(config.Cluster), follows: map[ledger.Name]struct{}{}, lookups: map[uint64]*lookup{},
	}
	return c, c.records.load(config.Store)
}

// Erase deletes the cache from the store. Run must have returned.
func (c *Cache) Erase() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.config.Store.Save(c.records.writes(c.records.replaceWith(newRecords(c.config.Cluster))))
}

// Read runs fn on the records. serving tells which members serve as full repositories.
func (c *Cache) Read(fn func(table *ledger.Table, serving func(*peerv1.Member) bool)) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	fn(c.records.Table, func(member *peerv1.Member) bool { return c.records.serving[member.GetQmid()] })
}

// SetSeeds gives the addresses at which an administrator says there are full repositories.
// New ones are passed to the repository, since they may be of a group founded apart.
func (c *Cache) SetSeeds(seeds, fallbacks []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fallbacks = fallbacks
	if !slices.Equal(seeds, c.seeds) {
		c.seeds = seeds
		c.reattach()
	}
}

func (c *Cache) reattach() {
	c.retry.Ring()
	if c.session != nil {
		c.session.stop(errMoving)
	}
}

// Retry ends the pause before the next attempt to attach.
func (c *Cache) Retry() { c.retry.Ring() }

// Repositories returns the addresses of the seeds and of the other cached full repositories.
func (c *Cache) Repositories() []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.repositories()
}

func (c *Cache) repositories() []string {
	lists := [][]string{c.seeds}
	for member := range c.records.Repositories() {
		if member.GetQmid() != c.config.QMID {
			lists = append(lists, member.GetAddresses())
		}
	}
	return remote.Distinct(lists...)
}

// Targets returns every address that may hold a full repository, and the one that it is attached to.
func (c *Cache) Targets() (attached string, all []string) {
	local, met := c.config.Local(), c.config.Acquaintances()
	c.mu.RLock()
	defer c.mu.RUnlock()
	all = remote.Distinct(c.repositories(), c.referrals)
	if local != "" {
		all = remote.Distinct(all, met, []string{local})
	}
	if len(all) > 0 {
		all = remote.Distinct(all, c.fallbacks)
	}
	if c.session != nil {
		attached = c.session.address
	}
	return attached, all
}

// SetFollowing starts or stops following a name.
func (c *Cache) SetFollowing(name ledger.Name, follow bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if follow {
		c.follows[name] = struct{}{}
	} else {
		delete(c.follows, name)
		c.dropInstances(name)
	}
	if c.session != nil {
		c.session.unsent[name] = follow
		c.send.Ring()
	}
}

// dropInstances removes what arrived of a queue just before it ceased to be followed.
func (c *Cache) dropInstances(name ledger.Name) {
	var touches []ledger.Touch
	for _, qmid := range slices.Collect(c.records.Holders(name)) {
		if member := c.records.Member(qmid); name.Kind == peerv1.Name_KIND_QUEUE {
			touches = append(touches, c.records.Put(&peerv1.Change{Member: member, Base: member.GetVersion(), DeletedQueues: []string{name.Text}}))
		}
	}
	c.save(touches)
}

// save does not wait for the disk: a put that relies on these records is synced after them.
func (c *Cache) save(touches []ledger.Touch) {
	if len(touches) > 0 {
		c.config.Store.Save(c.records.writes(touches))
		c.config.OnTouch(touches)
	}
}

// Lookup returns once the cache has all that the cluster knew of a followed name.
// If the name is unknown, it may return one that is like it.
func (c *Cache) Lookup(ctx context.Context, name ledger.Name) (similar string, err error) {
	if _, all := c.Targets(); len(all) == 0 {
		return "", errors.New(c.noAddress())
	}
	c.mu.Lock()
	c.lastID++
	id, l := c.lastID, &lookup{name, make(chan *peerv1.Answer, 1)}
	c.lookups[id] = l
	if c.session != nil {
		c.session.unasked = append(c.session.unasked, id)
	}
	c.mu.Unlock()
	c.send.Ring()
	c.retry.Ring()
	select {
	case answer := <-l.answer:
		similar = answer.GetSimilar()
		if answer.GetWithheld() != "" {
			err = errors.New(answer.GetWithheld())
		}
	case <-ctx.Done():
		err = c.silence()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.lookups, id)
	return similar, err
}

// Refresh builds the cache anew, and reports whether that ended before ctx did.
// If not, it goes on; the old records are used until it ends.
func (c *Cache) Refresh(ctx context.Context, repositoriesToo bool) bool {
	c.mu.Lock()
	c.refresh = refreshRecords
	if repositoriesToo {
		c.refresh = refreshRepositories
	}
	c.reattach()
	c.mu.Unlock()
	return c.refreshed.Await(ctx, func() bool {
		c.mu.RLock()
		defer c.mu.RUnlock()
		return c.refresh == noRefresh
	})
}

// Standing returns the attached repository's last report, or nil, and when any last came.
func (c *Cache) Standing() (*peerv1.Standing, time.Time) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.session == nil {
		return nil, c.heard
	}
	return c.session.standing, c.heard
}

// Problems says what keeps the cache from being current.
func (c *Cache) Problems() []string {
	problems := trouble.Texts(&c.detached, &c.unreachable, &c.unknown)
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.refresh == refreshRepositories {
		return append(problems, fmt.Sprintf("REFRESH CLUSTER REPOS(YES) waits for a full repository with quorum at %s; start one there, or run it with REPOS(NO)", strings.Join(c.seeds, ", ")))
	}
	if c.refresh == refreshRecords {
		problems = append(problems, "REFRESH CLUSTER waits for a full repository with quorum; the old cache is used meanwhile")
	}
	return problems
}

// Unreachable is the one of its problems that says that the repository cannot call back; empty if it can.
func (c *Cache) Unreachable() string { return c.unreachable.Text() }

func (c *Cache) followed() []ledger.Name { return slices.Collect(maps.Keys(c.follows)) }
