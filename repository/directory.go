// Package repository knows who is in a queue manager's clusters and what they host.
//
// Every record has one owner, which publishes it to the cluster's full repositories.
// Those agree through raft, and feed each member's cache with the names that it uses.
//
// It is a part of a queue manager, which package node runs. Applications do not need it.
package repository

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/pki"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

// Store keeps values by key.
type Store interface {
	// Load visits every key that starts with prefix, in order.
	Load(prefix string, visit func(key string, value []byte) error) error
	// Save applies changes atomically and in order; a nil value deletes. The channel closes once they are synced.
	Save(changes map[string][]byte) <-chan struct{}
}

// Network reaches other queue managers.
type Network interface {
	// Dial returns a connection that is ready, and that does not reconnect.
	Dial(ctx context.Context, address string) (*grpc.ClientConn, error)
	// Tunnel opens a byte stream to the listener that Endpoint gave another queue manager.
	Tunnel(ctx context.Context, address, endpoint string) (net.Conn, error)
	// Endpoint accepts the tunnels that name it, until the listener is closed.
	Endpoint(name string) net.Listener
	// Explain words a failure for an administrator.
	Explain(err error) string
}

// Audit is told of other queue managers' calls, each with its handler's context.
type Audit interface {
	// RefuseCall returns the error for the caller, or nil if cause is.
	RefuseCall(ctx context.Context, cause error) error
	RecordCall(ctx context.Context, what string)
}

// Config is what a Directory needs. No field may be nil, except Audit on a queue manager
// that has no certificates and never holds a full repository.
type Config struct {
	Name, QMID string
	// Advertise is how others reach this queue manager, unless its receivers say otherwise.
	// Local is how it reaches itself.
	Advertise, Local string
	// Dir holds the raft files of its full repositories.
	Dir     string
	Store   Store
	Network Network
	// Offline keeps it from dialling, and from running any full repository.
	Offline bool
	// Secure is true if the queue manager has certificates. Its clusters then have gossip keys.
	Secure bool
	Audit  Audit
	// OnMember is told the name of a member whose record has changed. It must not block.
	OnMember func(name string)
	// InUse reports whether messages wait for a member. A cluster that was left is followed until none do.
	InUse func(member string) bool
	Log   *slog.Logger
	// Fatal is told of a failed write, and must stop the process.
	Fatal func(error)
	// SnapshotEvery, if set, is the number of raft log entries between snapshots.
	SnapshotEvery uint64
}

// Part is what a queue manager is in one cluster. The Directory takes it over.
type Part struct {
	Receivers []*peerv1.Receiver
	Queues    map[string]*peerv1.Queue
	// Full is true if it is to hold a full repository.
	Full bool
	// Suspended asks the other members to avoid its queues, as after SUSPEND QMGR.
	Suspended bool
	// Seeds are addresses of full repositories.
	Seeds []string
	// Fallbacks are addresses to try as well, which may hold other clusters only.
	Fallbacks []string
}

// Directory is one queue manager's side of all its clusters. It is safe for concurrent use.
type Directory struct {
	config     Config
	run        string
	pool       *remote.Pool
	generation atomic.Uint64

	declaring sync.Mutex // Held while clusters come and go.
	closed    bool
	stored    map[string]*diskv1.Membership // Until the first Declare.
	workers   sync.WaitGroup

	mu       sync.RWMutex
	clusters []*cluster // By name. Replaced, never changed.
	follows  map[ledger.Name]*follow
}

const membershipPrefix = "member\x00"

// Open reads what is stored. Nothing starts before the first Declare.
func Open(config Config) (*Directory, error) {
	d := &Directory{
		config: config, run: rand.Text()[:12], pool: remote.NewPool(config.Network),
		stored: map[string]*diskv1.Membership{}, follows: map[ledger.Name]*follow{},
	}
	d.pool.Vet = func(cluster string, holder *pki.Holder) error { return d.cluster(cluster).checkRepository(holder) }
	return d, config.Store.Load(membershipPrefix, func(key string, value []byte) error {
		stored := &diskv1.Membership{}
		d.stored[strings.TrimPrefix(key, membershipPrefix)] = stored
		return proto.Unmarshal(value, stored)
	})
}

// Declare says what this queue manager is in each cluster. It withdraws from any other.
func (d *Directory) Declare(parts map[string]Part) error {
	d.declaring.Lock()
	defer d.declaring.Unlock()
	defer d.generation.Add(1)
	var errs []error
	for _, name := range remote.Distinct(slices.Collect(maps.Keys(parts)), slices.Collect(maps.Keys(d.stored))) {
		if d.cluster(name) == nil && !d.closed {
			errs = append(errs, d.add(name, d.stored[name]))
		}
	}
	d.stored = nil
	for _, c := range d.all() {
		part, declared := parts[c.name]
		errs = append(errs, c.declare(part, declared))
	}
	return errors.Join(errs...)
}

func (d *Directory) add(name string, stored *diskv1.Membership) error {
	c, err := openCluster(d, name, stored)
	if err != nil {
		return fmt.Errorf("cluster %s: %w", name, err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.clusters = slices.SortedFunc(slices.Values(append(slices.Clone(d.clusters), c)), func(a, b *cluster) int { return cmp.Compare(a.name, b.name) })
	d.shareFollows(c)
	return nil
}

// drop forgets a cluster that has been left, unless it has been declared again.
func (d *Directory) drop(c *cluster) bool {
	d.declaring.Lock()
	defer d.declaring.Unlock()
	if !c.leaving.Load() || d.closed {
		return false
	}
	c.erase()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.clusters = slices.DeleteFunc(slices.Clone(d.clusters), func(other *cluster) bool { return other == c })
	return true
}

// Advertise changes one queue of a declared part. A nil queue withdraws it.
func (d *Directory) Advertise(cluster, name string, queue *peerv1.Queue) {
	if c := d.cluster(cluster); c != nil && !c.leaving.Load() {
		c.owner.SetQueue(name, queue)
	}
}

// Generation rises whenever a lookup could give a different result.
func (d *Directory) Generation() uint64 { return d.generation.Load() }

// Close stops its work, and withdraws nothing.
func (d *Directory) Close() error {
	d.declaring.Lock()
	d.closed = true
	d.declaring.Unlock()
	for _, c := range d.all() {
		c.stop()
	}
	d.workers.Wait()
	var errs []error
	for _, c := range d.all() {
		errs = append(errs, c.close())
	}
	d.pool.Close()
	return errors.Join(errs...)
}

func (d *Directory) all() []*cluster {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.clusters
}

// joined leaves out the clusters that are being left.
func (d *Directory) joined() []*cluster {
	return slices.DeleteFunc(slices.Clone(d.all()), func(c *cluster) bool { return c.leaving.Load() })
}

func (d *Directory) cluster(name string) *cluster {
	for _, c := range d.all() {
		if c.name == name {
			return c
		}
	}
	return nil
}
