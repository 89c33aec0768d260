// Package owner publishes a queue manager's own records in one cluster, and keeps at it
// until a full repository has committed them.
package owner

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

// maxUncommitted bounds the changes that are remembered one by one; past it, the whole set is sent.
const maxUncommitted = 200_000

// State is what outlives the process.
type State struct {
	Incarnation uint64
	// Exclusion is why the cluster refuses this queue manager as a member; empty if it does not.
	Exclusion string
}

// Config is what an Owner needs.
type Config struct {
	Cluster string
	State   State
	Pool    *remote.Pool
	// Targets returns the addresses of the full repositories, and the one to try first, if any.
	Targets func() (first string, all []string)
	// OnChange is called when State or Settled may have changed. It must not block.
	OnChange func()
	Log      *slog.Logger
}

// Outcome is how far a version has come.
type Outcome int

// The outcomes, from worst to best. A refusal outranks a provisional word.
const (
	Unsent Outcome = iota
	Provisional
	Refused
	Committed
)

// Owner is safe for concurrent use.
type Owner struct {
	config  Config
	work    wake.Bell
	decided wake.Broadcast
	refusal trouble.Note
	isCopy  atomic.Bool

	mu      sync.Mutex
	state   State
	records ledger.Owner
	// changed has the counter at which each queue last changed, if that is after committed.
	changed map[string]uint64
	// These counters belong to the current incarnation; 0 is none.
	committed   uint64
	held        map[string]uint64 // Provisionally, by the address of the repository.
	committedAt time.Time
	tried       *peerv1.Version // The last version with an outcome.
	outcome     Outcome
}

// New starts an incarnation. Set must be called before Run.
func New(config Config) *Owner {
	o := &Owner{config: config, work: wake.NewBell(), state: config.State, changed: map[string]uint64{}, held: map[string]uint64{}}
	o.records = ledger.Owner{Member: &peerv1.Member{}, Queues: map[string]*peerv1.Queue{}}
	o.reincarnate(0)
	return o
}

// reincarnate goes by the clock too, so that a restored backup seldom has to be told.
func (o *Owner) reincarnate(above uint64) {
	o.state.Incarnation = max(o.state.Incarnation+1, above+1, uint64(time.Now().UnixMilli()))
	o.setVersion(1)
	o.resend()
	clear(o.changed)
	o.config.OnChange()
}

func (o *Owner) resend() {
	o.committed, o.tried = 0, nil
	clear(o.held)
	o.work.Ring()
}

func (o *Owner) counter() uint64 { return o.records.Member.GetVersion().GetCounter() }

func (o *Owner) setVersion(counter uint64) {
	o.renumber(counter)
	o.work.Ring()
}

func (o *Owner) renumber(counter uint64) {
	o.records.Member = proto.CloneOf(o.records.Member)
	o.records.Member.Version = &peerv1.Version{Incarnation: o.state.Incarnation, Counter: counter}
}

// Set replaces the member's record, which it takes over, and all the queues unless that is nil.
func (o *Owner) Set(member *peerv1.Member, queues map[string]*peerv1.Queue) {
	o.mu.Lock()
	defer o.mu.Unlock()
	member.Version = o.records.Member.GetVersion()
	if !proto.Equal(member, o.records.Member) {
		o.records.Member = member
		o.setVersion(o.counter() + 1)
	}
	if queues != nil {
		for _, name := range slices.Concat(slices.Collect(maps.Keys(o.records.Queues)), slices.Collect(maps.Keys(queues))) {
			o.setQueue(name, queues[name])
		}
	}
}

// SetQueue advertises one queue, or withdraws it if queue is nil.
func (o *Owner) SetQueue(name string, queue *peerv1.Queue) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.setQueue(name, queue)
}

func (o *Owner) setQueue(name string, queue *peerv1.Queue) {
	if proto.Equal(o.records.Queues[name], queue) {
		return
	}
	o.setVersion(o.counter() + 1)
	o.changed[name] = o.counter()
	o.records.Queues[name] = queue
	if queue == nil {
		delete(o.records.Queues, name)
	}
	if len(o.changed) > maxUncommitted {
		o.reincarnate(0)
	}
}

// Refresh sends everything again, under a new incarnation.
func (o *Owner) Refresh() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.reincarnate(0)
}

// Retry ends the pause before the next attempt.
func (o *Owner) Retry() { o.work.Ring() }

// Reconsider says that there are new repositories to try, so that Await waits for them.
func (o *Owner) Reconsider() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.committed != o.counter() {
		o.setVersion(o.counter() + 1)
	}
}

// Verify takes a repository's word on what it has committed. If that is not what
// was confirmed, the repository was rebuilt or this member removed, so it sends again.
func (o *Owner) Verify(committed *peerv1.Version) {
	const lag = 500 * time.Millisecond // Its word may be older than the confirmation.
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.committed == o.counter() && ledger.Compare(committed, o.records.Member.GetVersion()) != 0 && time.Since(o.committedAt) > lag {
		o.resend()
	}
}

// Read runs fn on the records.
func (o *Owner) Read(fn func(records *ledger.Owner)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	fn(&o.records)
}

// Member returns the member's record.
func (o *Owner) Member() (member *peerv1.Member) {
	o.Read(func(records *ledger.Owner) { member = records.Member })
	return member
}

// State returns what should be on disk.
func (o *Owner) State() State {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.state
}

// IsCopy reports whether the cluster has found another process with this QMID.
func (o *Owner) IsCopy() bool { return o.isCopy.Load() }

// Refusal is why the records were last refused, or "".
func (o *Owner) Refusal() string { return o.refusal.Text() }

// Settled reports whether the current records are committed.
func (o *Owner) Settled() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.committed == o.counter()
}

// Tried reports whether an attempt to send the current records has ended.
func (o *Owner) Tried() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return ledger.Compare(o.tried, o.records.Member.GetVersion()) >= 0 || o.IsCopy()
}

// Await returns the outcome of the first attempt to send the current records, or Unsent if ctx ends first.
func (o *Owner) Await(ctx context.Context) (outcome Outcome) {
	wanted := o.Member().GetVersion()
	o.decided.Await(ctx, func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		if ledger.Compare(o.tried, wanted) < 0 && !o.IsCopy() {
			return false
		}
		outcome = o.outcome
		return true
	})
	return outcome
}
