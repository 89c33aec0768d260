// Package full is a full repository: it takes owners' records into its raft group,
// or holds them provisionally while that has no quorum, and serves them to subscribers.
package full

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/group"
	"github.com/clusq/clusq/repository/internal/ledger"
)

const (
	reviewInterval = 250 * time.Millisecond
	// Losing quorum is logged after this long, since an election takes less.
	quorumPatience = 5 * time.Second
)

// Repository is safe for concurrent use.
type Repository struct {
	Group *group.Group

	config   group.Config
	review   wake.Bell
	ctx      context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
	noQuorum trouble.Note
	// seatsChanged is set when a full repository's record changes, until the group is told.
	seatsChanged atomic.Bool
	// Shunned ends its subscriptions: the cluster refuses its queue manager, so it will learn nothing more.
	Shunned atomic.Bool

	mu          sync.Mutex
	layers      *ledger.Layers
	spreadAs    *ledger.Charter // As the subscribers were last woken for it.
	status      group.Status
	subscribers map[*subscriber]struct{}
	followers   ledger.Index[ledger.Name, *subscriber]
	holders     ledger.Index[string, *subscriber] // By the QMIDs that they have cached.
	hints       ledger.Index[string, *subscriber]
}

// Open loads what is on disk. It sets config.Machine itself.
func Open(config group.Config) (_ *Repository, err error) {
	r := &Repository{
		config: config, review: wake.NewBell(), layers: ledger.NewLayers(config.Cluster), subscribers: map[*subscriber]struct{}{},
		followers: ledger.Index[ledger.Name, *subscriber]{}, holders: ledger.Index[string, *subscriber]{}, hints: ledger.Index[string, *subscriber]{},
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	config.Machine, config.OnChange = machine{r}, r.review.Ring
	if r.Group, err = group.Open(config); err != nil {
		r.stop()
		return nil, err
	}
	return r, nil
}

// Start begins its work with the other full repositories.
func (r *Repository) Start() {
	r.Group.Start()
	r.workers.Go(r.watchGroup)
	r.workers.Go(r.commitProvisional)
}

// Close ends every subscription.
func (r *Repository) Close() error {
	r.stop()
	r.workers.Wait()
	return r.Group.Close()
}

// watchGroup passes on changes of leader, voters and quorum.
func (r *Repository) watchGroup() {
	hadQuorum := time.Now()
	for {
		status := r.Group.Status()
		r.mu.Lock()
		if !reflect.DeepEqual(status, r.status) {
			r.status = status
			for s := range r.subscribers {
				r.markRepositories(s)
				s.news.Ring()
			}
		}
		voters := r.names(status.Voters...)
		r.mu.Unlock()
		r.config.OnChange()
		if r.seatsChanged.Swap(false) {
			r.Group.Review()
		}
		if status.Quorum {
			hadQuorum = time.Now()
			if r.noQuorum.Clear() {
				r.config.Log.Info("the full repositories have quorum again")
			}
		} else if len(voters) > 0 && time.Since(hadQuorum) > quorumPatience {
			r.noQuorum.Set(r.config.Log, NoQuorum(r.config.Cluster, voters))
		}
		if !r.review.Wait(r.ctx, reviewInterval) {
			return
		}
	}
}

// NoQuorum says what the loss of quorum means, and how to end it.
func NoQuorum(cluster string, voters []string) string {
	return fmt.Sprintf("the full repositories of cluster %s have no quorum, so changes stay provisional and removals wait; start a majority of the voters (%s) or, if they are gone for good, run %s on a survivor",
		cluster, strings.Join(voters, ", "), group.RecoverCommand(cluster))
}

func (r *Repository) names(serverIDs ...string) (names []string) {
	for _, id := range serverIDs {
		name := group.OwnerOf(id)
		if member := r.layers.Served.Member(name); member != nil {
			name = member.GetName()
		}
		names = append(names, name)
	}
	return names
}

func (r *Repository) serving(member *peerv1.Member) bool {
	return member.GetServerId() != "" && (!r.status.Quorum || slices.Contains(r.status.Voters, member.GetServerId()))
}

// Irreplaceable reports whether it is the only voter of a cluster that has other members.
func (r *Repository) Irreplaceable() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.status.Voters) != 1 || group.OwnerOf(r.status.Voters[0]) != r.config.QMID {
		return false
	}
	for qmid, owner := range r.layers.Served.Owners() {
		if qmid != r.config.QMID && ledger.Active(owner.Member) {
			return true
		}
	}
	return false
}

// Standing is the repository's report on itself.
func (r *Repository) Standing() *peerv1.Standing {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.standing()
}

func (r *Repository) standing() *peerv1.Standing {
	return &peerv1.Standing{
		Repository: r.config.Name, Leader: r.names(r.status.Leader)[0], Voters: r.names(r.status.Voters...),
		Quorum: r.status.Quorum, ProvisionalRecords: uint32(r.layers.ProvisionalCount()),
	}
}

// Read runs fn on the served records. serving tells which members serve as full repositories.
func (r *Repository) Read(fn func(table *ledger.Table, serving func(*peerv1.Member) bool)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fn(r.layers.Served.Table, r.serving)
}
