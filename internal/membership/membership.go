// Package membership turns a queue manager's definitions into its part in each cluster.
package membership

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/nameset"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/store"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository"
)

// Config is what a Membership needs.
type Config struct {
	QMID      string
	Store     *store.Store
	Catalog   *catalog.Catalog
	Directory *repository.Directory
	// Advertise completes connection names that are blank or only a port.
	Advertise string
	// OnChange is called after each new declaration.
	OnChange func()
	Log      *slog.Logger
}

// Membership is safe for concurrent use.
type Membership struct {
	config Config
	// forced is those of the suspended clusters whose channels are shut too.
	suspended, forced *nameset.Set

	mu          sync.Mutex
	started     bool
	joinCluster string
	joinSeeds   []string
}

// Open loads the suspensions. Call it before the catalog is shared.
func Open(config Config) (*Membership, error) {
	suspended, err := nameset.Open(config.Store, "suspended")
	forced, errForced := nameset.Open(config.Store, "suspended-by-force")
	m := &Membership{config: config, suspended: suspended, forced: forced}
	config.Catalog.Observe(m.observe)
	return m, errors.Join(err, errForced)
}

// Start makes the first declaration, after which every change follows.
func (m *Membership) Start() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.started = true
	return m.config.Directory.Declare(m.parts())
}

// SetJoin adds seeds for a cluster, beside those of its CLUSSDR channels.
func (m *Membership) SetJoin(cluster string, seeds []string) {
	m.mu.Lock()
	m.joinCluster, m.joinSeeds = cluster, seeds
	m.mu.Unlock()
	m.declare()
}

func (m *Membership) declare() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.started {
		return
	}
	if err := m.config.Directory.Declare(m.parts()); err != nil {
		m.config.Log.Error("the cluster definitions cannot take effect", "cause", err)
	}
	m.config.OnChange()
}

func (m *Membership) observe(change catalog.Change) {
	if change.Subject().Type.Family != object.Queues {
		m.declare()
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.ClustersOf(change.After)
	for _, cluster := range m.ClustersOf(change.Before) {
		if !slices.Contains(now, cluster) {
			m.config.Directory.Advertise(cluster, change.Before.Name, nil)
		}
	}
	for _, cluster := range now {
		m.config.Directory.Advertise(cluster, change.After.Name, advertisement(change.After))
	}
}

// ClustersOf returns the clusters that an object names; for the queue manager, those whose full repository it holds.
func (m *Membership) ClustersOf(d *object.Definition) []string {
	switch {
	case d == nil:
		return nil
	case d.Type == object.Manager:
		return m.config.Catalog.Clusters(d, object.Repository, object.RepositoryList)
	default:
		return m.config.Catalog.Clusters(d, object.Cluster, object.ClusterList)
	}
}

func advertisement(queue *object.Definition) *peerv1.Queue {
	advertised := &peerv1.Queue{Name: queue.Name, Type: queue.Type.Keyword, Attributes: queue.Advertised()}
	if queue.IsManagerAlias() {
		advertised.Type = object.Manager.Keyword
	}
	return advertised
}

// Addresses returns those in a channel's CONNAME, which was checked when it was set.
func (m *Membership) Addresses(channel *object.Definition) []string {
	addresses, _ := conname.Parse(channel.Text(object.ConnectionName), m.config.Advertise)
	return addresses
}

// Channels returns the cluster channels of one type, by name.
func (m *Membership) Channels(t *object.Type) []*object.Definition {
	return slices.DeleteFunc(m.config.Catalog.Match(object.Channels, "*"), func(d *object.Definition) bool { return d.Type != t || d.IsTemplate() })
}

// parts has the clusters in which there is a CLUSRCVR or a full repository.
func (m *Membership) parts() map[string]repository.Part {
	parts := map[string]repository.Part{}
	for _, cluster := range m.ClustersOf(m.config.Catalog.Manager()) {
		parts[cluster] = repository.Part{Full: true}
	}
	for _, d := range m.Channels(object.ClusterReceiver) {
		for _, cluster := range m.ClustersOf(d) {
			part := parts[cluster]
			part.Receivers = append(part.Receivers, &peerv1.Receiver{Channel: d.Name, Addresses: m.Addresses(d), Attributes: d.Advertised()})
			parts[cluster] = part
		}
	}
	seeds := map[string][]string{m.joinCluster: slices.Clone(m.joinSeeds)}
	for _, d := range m.Channels(object.ClusterSender) {
		if m.config.Catalog.CheckChannel(d) != nil {
			continue // Its address is not called without the protection that it asks for.
		}
		for _, cluster := range m.ClustersOf(d) {
			seeds[cluster] = append(seeds[cluster], m.Addresses(d)...)
		}
	}
	for cluster, part := range parts {
		part.Seeds, part.Suspended, part.Queues = slices.Compact(slices.Sorted(slices.Values(seeds[cluster]))), m.suspended.Has(cluster), map[string]*peerv1.Queue{}
		part.Fallbacks = m.joinSeeds
		parts[cluster] = part
	}
	for _, d := range m.config.Catalog.Match(object.Queues, "*") {
		for _, cluster := range m.ClustersOf(d) {
			if part, member := parts[cluster]; member {
				part.Queues[d.Name] = advertisement(d)
			}
		}
	}
	return parts
}

// Suspend asks the members of the clusters to send here only what can go nowhere else.
// With force, the CLUSRCVR channels that serve no other cluster are shut too.
func (m *Membership) Suspend(force bool, clusters ...string) {
	m.suspended.Put(true, clusters...)
	m.forced.Put(force, clusters...)
	m.declare()
}

// Resume undoes Suspend.
func (m *Membership) Resume(clusters ...string) {
	m.forced.Put(false, clusters...)
	m.suspended.Put(false, clusters...)
	m.declare()
}

// Suspended reports whether this queue manager is suspended from a cluster.
func (m *Membership) Suspended(cluster string) bool { return m.suspended.Has(cluster) }

// CheckNotForced fails if every cluster of a CLUSRCVR has been suspended by force.
func (m *Membership) CheckNotForced(channel string) error {
	if len(m.forced.All()) == 0 {
		return nil
	}
	clusters := m.ClustersOf(m.config.Catalog.Get(object.Channels, channel))
	if len(clusters) == 0 || slices.ContainsFunc(clusters, func(cluster string) bool { return !m.forced.Has(cluster) }) {
		return nil
	}
	return fmt.Errorf("%s is suspended with MODE(FORCE); run RESUME QMGR CLUSTER(%s) there", m.config.Catalog.Manager().Name, name.Quote(clusters[0]))
}

// Gaps says what a definition still needs before it does anything in the clusters that it names.
func (m *Membership) Gaps(d *object.Definition) (gaps []string) {
	for _, keyword := range []object.Keyword{object.ClusterList, object.RepositoryList} {
		if list := d.Text(keyword); list != "" && m.config.Catalog.Get(object.Namelists, list) == nil {
			gaps = append(gaps, fmt.Sprintf("%v names the namelist %s, and has no effect on any cluster until that is defined", d, list))
		}
	}
	clusters := m.ClustersOf(d)
	if len(clusters) == 0 {
		return gaps
	}
	var receiving []string
	for _, receiver := range m.Channels(object.ClusterReceiver) {
		receiving = append(receiving, m.ClustersOf(receiver)...)
	}
	for _, cluster := range clusters {
		if !slices.Contains(receiving, cluster) {
			gaps = append(gaps, fmt.Sprintf("%v names cluster %s, but no CLUSRCVR channel here does, so that cluster cannot send here yet%s",
				d, cluster, name.Suggest(cluster, slices.Values(receiving))))
		}
	}
	return gaps
}
