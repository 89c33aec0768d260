package repository

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	lookupTimeout = 5 * time.Second
	// Once one cluster has the name, the others get this much longer to answer.
	stragglerTimeout = time.Second
	// maxFollows bounds the names that a queue manager uses. Unknown names do not count.
	maxFollows = 200_000
)

// Record is a member of a cluster, with one of its queues if a queue was asked for.
// What it points to must not be changed.
type Record struct {
	Cluster string
	Member  *peerv1.Member
	Queue   *peerv1.Queue
	// Serving is true of a member that serves as a full repository.
	Serving bool
}

// Found is what the clusters know of a name.
type Found struct {
	// Records includes this queue manager's own, once the cluster has it.
	Records []Record
	// Without records, Asked names the clusters that said no, and Similar may be a name that they know.
	Asked   []string
	Similar string
}

// follow is a name that every cache keeps current.
type follow struct {
	waiting int
	known   bool // A lookup has found it, so the caches have all of it.
}

// shareFollows has all caches follow the same names. The caller holds d.mu.
func (d *Directory) shareFollows(added *cluster) {
	for name := range d.follows {
		added.cache.SetFollowing(name, true)
	}
	var cached []string
	added.cache.Read(func(table *ledger.Table, _ func(*peerv1.Member) bool) {
		cached = slices.Collect(table.Names(peerv1.Name_KIND_QUEUE))
	})
	for _, queue := range cached {
		d.follow(ledger.QueueName(queue)).known = true
	}
}

func (d *Directory) follow(name ledger.Name) *follow {
	if d.follows[name] == nil {
		d.follows[name] = &follow{}
		for _, c := range d.clusters {
			c.cache.SetFollowing(name, true)
		}
	}
	return d.follows[name]
}

// FindQueue returns the instances of a cluster queue. Only the first use of a name waits for the repositories.
func (d *Directory) FindQueue(ctx context.Context, name string) (Found, error) {
	wanted := ledger.QueueName(name)
	d.mu.RLock()
	known := d.follows[wanted] != nil && d.follows[wanted].known
	d.mu.RUnlock()
	if records := d.cached(wanted); known && len(records) > 0 {
		return Found{Records: records}, nil
	}
	return d.lookUp(ctx, wanted)
}

// FindManager returns the member with a name, once for each cluster that it shares with this one.
func (d *Directory) FindManager(ctx context.Context, name string) (Found, error) {
	wanted := ledger.ManagerName(name)
	if records := d.cached(wanted); len(records) > 0 {
		return Found{Records: records}, nil
	}
	return d.lookUp(ctx, wanted)
}

// CachedQueue returns the known instances of a queue, and asks nobody.
func (d *Directory) CachedQueue(name string) []Record { return d.cached(ledger.QueueName(name)) }

// CachedManager is like CachedQueue, for the member with a name.
func (d *Directory) CachedManager(name string) []Record { return d.cached(ledger.ManagerName(name)) }

// Partner returns the cached records under a member's name, for messages that are
// already on their way. Those include a member that has withdrawn, and clusters being left.
func (d *Directory) Partner(name string) []Record {
	return collect(d.all(), ledger.ManagerName(name))
}

func (d *Directory) cached(name ledger.Name) []Record {
	return slices.DeleteFunc(collect(d.joined(), name), func(r Record) bool { return len(r.Member.GetReceivers()) == 0 })
}

func collect(clusters []*cluster, name ledger.Name) (records []Record) {
	for _, c := range clusters {
		if c.excluded() {
			continue
		}
		c.cache.Read(func(table *ledger.Table, serving func(*peerv1.Member) bool) {
			for qmid := range table.Holders(name) {
				record := Record{Cluster: c.name, Member: table.Member(qmid), Serving: serving(table.Member(qmid))}
				if name.Kind == peerv1.Name_KIND_QUEUE {
					record.Queue = table.Owner(qmid).Queues[name.Text]
				}
				records = append(records, record)
			}
		})
	}
	return sorted(records)
}

func sorted(records []Record) []Record {
	slices.SortFunc(records, func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Queue.GetName(), b.Queue.GetName()), cmp.Compare(a.Member.GetName(), b.Member.GetName()),
			cmp.Compare(a.Member.GetQmid(), b.Member.GetQmid()), cmp.Compare(a.Cluster, b.Cluster))
	})
	return records
}

func (d *Directory) lookUp(ctx context.Context, name ledger.Name) (found Found, err error) {
	d.mu.Lock()
	if d.follows[name] == nil && len(d.follows) >= maxFollows {
		d.mu.Unlock()
		return found, reason.Errorf(reason.ResourceProblem, "%s follows %d cluster names, the most allowed; restart it to forget those that no longer exist", d.config.Name, maxFollows)
	}
	f := d.follow(name)
	f.waiting++
	d.mu.Unlock()

	found, err = d.ask(ctx, name)

	d.mu.Lock()
	defer d.mu.Unlock()
	f.waiting--
	if f.known = f.known || len(found.Records) > 0; !f.known && f.waiting == 0 {
		delete(d.follows, name)
		for _, c := range d.clusters {
			c.cache.SetFollowing(name, false)
		}
	}
	return found, err
}

func (d *Directory) ask(ctx context.Context, name ledger.Name) (found Found, err error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	clusters := map[string]*cluster{}
	for _, c := range d.joined() {
		clusters[c.name], found.Asked = c, append(found.Asked, c.name)
	}
	var failures []string
	for reply := range remote.Poll(ctx, found.Asked, func(ctx context.Context, cluster string) (string, error) { return clusters[cluster].ask(ctx, name) }) {
		if reply.Err != nil {
			failures = append(failures, reply.Err.Error())
		}
		found.Similar = cmp.Or(found.Similar, reply.Response)
		if len(d.cached(name)) > 0 {
			defer time.AfterFunc(stragglerTimeout, cancel).Stop()
		}
	}
	if found.Records = d.cached(name); len(found.Records) == 0 && len(failures) > 0 {
		return found, reason.Errorf(reason.ClusterResolution, "cannot find out where %s is: %s", name.Text, remote.Failures(failures))
	}
	return found, nil
}

func (c *cluster) ask(ctx context.Context, name ledger.Name) (similar string, err error) {
	if c.directory.config.Offline {
		return "", errors.New("no repository is asked under --no-channels")
	}
	if !c.excluded() {
		similar, err = c.cache.Lookup(ctx, name)
	}
	if exclusion := c.owner.State().Exclusion; exclusion != "" {
		return "", errors.New(exclusion)
	}
	return similar, err
}
