// Package group keeps a full repository's place in its cluster's raft group. It finds
// the other full repositories, founds or joins a group, merges groups that were founded
// apart, and keeps the voters in step with the members' records.
package group

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/trouble"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/remote"
)

// Machine is the records that the group agrees on.
type Machine interface {
	Apply(command *peerv1.Command) *peerv1.Verdict
	// Offer serves a change that is not known to be committed.
	Offer(change *peerv1.Change) *peerv1.Verdict
	// Vet is the leader's own look at a change that another repository proposes. It returns nil, or a refusal.
	Vet(ctx context.Context, change *peerv1.Change) *peerv1.Verdict
	// Replace discards what is committed in favour of contents.
	Replace(contents *peerv1.Contents)
	Committed() *peerv1.Contents
	// Served includes what is provisional.
	Served() *peerv1.Contents
	// Claim returns the server id that an owner has committed, and whether it has committed anything.
	Claim(qmid string) (serverID string, known bool)
	// Repositories returns the served members that hold a full repository.
	Repositories() []*peerv1.Member
	// Hints returns addresses at which subscribers have heard of full repositories.
	Hints() []string
}

// Config is what a Group needs.
type Config struct {
	Cluster, Name, QMID string
	Dir                 string
	// Secure is true if the queue manager has certificates.
	Secure  bool
	Machine Machine
	Pool    *remote.Pool
	// Addresses returns this queue manager's own.
	Addresses func() []string
	// Contacts returns the addresses at which it has been told of full repositories.
	Contacts func() []string
	// OnChange is called when Status or ServerID may have changed. It must not block.
	OnChange func()
	Log      *slog.Logger
	// Fatal is told of a failed write, and must stop the process.
	Fatal func(error)
	// SnapshotEvery, if set, is the number of log entries between snapshots.
	SnapshotEvery uint64
}

// Group is safe for concurrent use.
type Group struct {
	config   Config
	folder   folder
	news     wake.Bell
	stop     context.CancelFunc
	keeper   sync.WaitGroup
	retiring atomic.Bool
	retired  atomic.Bool
	problem  trouble.Note

	changing sync.Mutex // Held while the seat or the voters change, and never while mu is.
	closed   bool
	borrowed time.Time // When it last took in the records of a better group that has no leader.

	mu         sync.Mutex
	seat       *diskv1.Seat // Replaced, never changed.
	server     *server      // Nil until it has a group.
	book       book
	lastQuorum time.Time
}

// Open takes up the seat in config.Dir, or a new one. A damaged one is set aside,
// since the other repositories and the owners can refill it.
func Open(config Config) (*Group, error) {
	g := &Group{config: config, folder: folder{vfs.Default, config.Dir}, news: wake.NewBell(), book: book{}, lastQuorum: time.Now(), stop: func() {}}
	err := Verify(config.Dir)
	if err == nil {
		seat, err := readSeat(config.Dir)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if seat.GetServerId() == "" {
			return g, g.takeSeat(&diskv1.Seat{})
		}
		return g, g.resume(seat)
	}
	if _, notDamage := errors.AsType[*fs.PathError](err); notDamage && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	config.Log.Error("the full repository's files are damaged; it sets them aside, and joins its group again as a newcomer", "cause", err, "kept_in", config.Dir+AsideSuffix)
	if err := g.folder.setAside(); err != nil {
		return nil, err
	}
	return g, g.takeSeat(&diskv1.Seat{})
}

func (g *Group) resume(seat *diskv1.Seat) error {
	g.seat = seat
	for _, peer := range seat.GetPeers() {
		g.book[peer.GetQmid()] = acquaintance{peer: peer}
	}
	for _, change := range seat.GetInherited().GetOwners() {
		g.config.Machine.Offer(change)
	}
	if seat.GetGroup() == nil {
		return nil
	}
	s, err := g.startServer(seat)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.server = s
	return err
}

// Start begins to meet the other full repositories.
func (g *Group) Start() {
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop
	g.keeper.Go(func() { g.keep(ctx) })
}

// Close keeps the seat, for the next start.
func (g *Group) Close() error {
	g.stop()
	g.keeper.Wait()
	g.changing.Lock()
	defer g.changing.Unlock()
	g.closed = true
	return g.stopServer()
}

func (g *Group) stopServer() error {
	g.mu.Lock()
	s := g.server
	g.server = nil
	g.mu.Unlock()
	if s == nil {
		return nil
	}
	return s.close()
}

// Review says that contacts, addresses or the repositories' records have changed.
func (g *Group) Review() { g.news.Ring() }

func (g *Group) stir() {
	g.news.Ring()
	g.config.OnChange()
}

// SetRetiring asks it to give up its seat once the group can do without it, or takes that back.
func (g *Group) SetRetiring(retiring bool) {
	if g.retiring.Swap(retiring) != retiring {
		g.Review()
	}
}

// Retired reports whether the seat has been given up, and its files deleted.
func (g *Group) Retired() bool { return g.retired.Load() }

func (g *Group) current() (*diskv1.Seat, *server) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.seat, g.server
}

// ServerID is what the owner must publish for the leader to seat this repository.
func (g *Group) ServerID() string {
	seat, _ := g.current()
	return seat.GetServerId()
}

// Status is the group as this repository sees it. It names servers by their ids.
type Status struct {
	Leader string
	Voters []string
	Quorum bool
}

// Status does no I/O.
func (g *Group) Status() (status Status) {
	seat, s := g.current()
	if s == nil {
		return status
	}
	_, servers := s.fsm.position()
	for id, votes := range servers {
		if votes {
			status.Voters = append(status.Voters, id)
		}
	}
	slices.Sort(status.Voters)
	status.Leader = s.leader()
	if status.Quorum = status.Leader != "" && !refilling(seat); status.Quorum {
		g.mu.Lock()
		g.lastQuorum = time.Now()
		g.mu.Unlock()
	}
	return status
}

// Progress is how far this server's raft log has come.
type Progress struct{ Term, Committed, Applied uint64 }

// Progress is zero until it has a seat in a group.
func (g *Group) Progress() Progress {
	if _, s := g.current(); s != nil {
		return Progress{s.raft.CurrentTerm(), s.raft.CommitIndex(), s.raft.AppliedIndex()}
	}
	return Progress{}
}

// refilling is true of a founder that must commit what it inherited before anything else.
func refilling(seat *diskv1.Seat) bool { return seat.GetFounder() && seat.GetInherited() != nil }

// Problems says what keeps this repository from its place in the group.
func (g *Group) Problems() []string { return trouble.Texts(&g.problem) }

// takeSeat leaves the old seat, if any, for one with a new server id and an empty log.
func (g *Group) takeSeat(seat *diskv1.Seat) error {
	seat.ServerId = newServerID(g.config.QMID)
	if err := errors.Join(g.stopServer(), g.folder.createLog(seat.GetServerId(), g.config.Fatal)); err != nil {
		return fmt.Errorf("make a raft log in %s: %w", g.config.Dir, err)
	}
	g.config.Machine.Replace(nil)
	if err := g.saveSeat(seat); err != nil {
		return err
	}
	return g.folder.dropOtherLogs(seat.GetServerId())
}

// saveSeat takes over seat, and starts raft once it names a group.
func (g *Group) saveSeat(seat *diskv1.Seat) error {
	g.mu.Lock()
	seat.Peers = g.book.stored()
	s := g.server
	g.mu.Unlock()
	err := g.folder.writeSeat(seat)
	if err == nil && s == nil && seat.GetGroup() != nil {
		s, err = g.startServer(seat)
	}
	if err != nil {
		return fmt.Errorf("take a seat in %s: %w", g.config.Dir, err)
	}
	g.mu.Lock()
	if s != g.server {
		g.lastQuorum = time.Now()
	}
	g.seat, g.server = seat, s
	g.mu.Unlock()
	g.stir()
	return nil
}
