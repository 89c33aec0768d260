package group

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	heartbeatTimeout = time.Second
	rpcTimeout       = 3 * time.Second
)

// server is hashicorp/raft, running under one server id in one group.
type server struct {
	id    string
	group *peerv1.Group
	raft  *raft.Raft
	fsm   *fsm
	log   *checkedLog

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	started     atomic.Bool // raft is set.
	announce    wake.Bell
	barrierTerm atomic.Uint64 // The last term in which the machine is known to have caught up.
	noted       uint64        // The value of keyApplied.
}

func (g *Group) startServer(seat *diskv1.Seat) (_ *server, err error) {
	id := seat.GetServerId()
	home := homeOf(g.config.Dir, id)
	s := &server{id: id, group: seat.GetGroup(), announce: wake.NewBell()}
	s.fsm = &fsm{machine: g.config.Machine, reconfigured: g.stir}
	snapshots, err := openSnapshots(g.folder.disk, home, g.config.Fatal)
	if err != nil {
		return nil, err
	}
	if s.log, err = openBolt(home, false, g.config.Fatal); err != nil {
		return nil, err
	}
	s.log.snapshots = snapshots
	s.ctx, s.stop = context.WithCancel(context.Background())
	settings := g.raftSettings(id)
	network := &transport{ctx: s.ctx, replicating: s.replicating}
	network.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: &stream{Listener: g.config.Pool.Endpoint(EndpointOf(id)), ctx: s.ctx, id: id, network: g.config.Pool, locate: g.locate},
		Logger: settings.Logger, MaxPool: 2, MaxRPCsInFlight: 1, Timeout: rpcTimeout, MsgpackUseNewTimeFormat: true,
	})
	if err := s.startRaft(settings, network, seat.GetFounder()); err != nil {
		s.stop()
		return nil, errors.Join(err, network.Close(), s.log.Close())
	}
	observations := make(chan raft.Observation, 1)
	s.raft.RegisterObserver(raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, leaderChanged := o.Data.(raft.LeaderObservation)
		return leaderChanged
	}))
	s.workers.Go(func() { s.watch(observations, g.stir) })
	s.workers.Go(s.announceCommits)
	s.campaignIfAlone()
	return s, nil
}

func (g *Group) raftSettings(id string) *raft.Config {
	settings := raft.DefaultConfig()
	settings.LocalID = raft.ServerID(id)
	settings.HeartbeatTimeout = heartbeatTimeout
	settings.ElectionTimeout = heartbeatTimeout
	settings.LeaderLeaseTimeout = heartbeatTimeout * 3 / 4
	settings.CommitTimeout = 250 * time.Millisecond
	settings.BatchApplyCh, settings.ShutdownOnRemove, settings.NoSnapshotRestoreOnStart = true, false, true
	settings.SnapshotThreshold, settings.TrailingLogs, settings.SnapshotInterval = 2048, 1024, 10*time.Second
	if entries := g.config.SnapshotEvery; entries > 0 {
		settings.SnapshotThreshold = entries
		settings.TrailingLogs = entries
		settings.SnapshotInterval = 50 * time.Millisecond
	}
	output := slog.NewLogLogger(g.config.Log.With("from", "raft").Handler(), slog.LevelDebug).Writer()
	settings.Logger = hclog.New(&hclog.LoggerOptions{Output: output, Level: hclog.Info, DisableTime: true})
	return settings
}

func (s *server) startRaft(settings *raft.Config, network raft.Transport, founder bool) (err error) {
	snapshots := s.log.snapshots
	if err := s.restore(snapshots); err != nil {
		return err
	}
	if founder {
		alone := raft.Configuration{Servers: []raft.Server{{ID: settings.LocalID, Address: raft.ServerAddress(s.id)}}}
		if err := raft.BootstrapCluster(settings, s.log, s.log, snapshots, network, alone); err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			return err
		}
	}
	if s.raft, err = raft.NewRaft(settings, s.fsm, s.log, s.log, snapshots, network); err == nil {
		s.started.Store(true)
	}
	return err
}

// restore fills the machine from the disk, before raft can call it.
func (s *server) restore(snapshots raft.SnapshotStore) error {
	stored, err := snapshots.List()
	if err != nil {
		return err
	}
	if len(stored) > 0 {
		_, source, err := snapshots.Open(stored[0].ID)
		if err != nil {
			return fmt.Errorf("snapshot %s: %w", stored[0].ID, err)
		}
		if err := errors.Join(s.fsm.Restore(source), source.Close(), s.log.dropIfBehind(stored[0].Index)); err != nil {
			return err
		}
	}
	return s.fsm.replay(s.log)
}

// campaignIfAlone spares a sole voter the wait for a leader that cannot exist.
// Shortening the timeout makes raft's timer fire at once.
func (s *server) campaignIfAlone() {
	voters := slices.DeleteFunc(s.configuration(), func(server raft.Server) bool { return server.Suffrage != raft.Voter })
	if len(voters) != 1 || string(voters[0].ID) != s.id {
		return
	}
	settings := s.raft.ReloadableConfig()
	settings.HeartbeatTimeout -= time.Millisecond
	_ = s.raft.ReloadConfig(settings) // At worst it waits.
}

func (s *server) watch(observations <-chan raft.Observation, stir func()) {
	for {
		select {
		case <-observations:
			stir()
		case <-s.ctx.Done():
			return
		}
	}
}

// announceCommits follows each burst of commits with an entry, which tells followers of
// them now rather than at raft's next CommitTimeout.
func (s *server) announceCommits() {
	for {
		select {
		case <-s.announce:
			if len(s.configuration()) > 1 {
				_ = await(s.ctx, s.raft.Barrier(rpcTimeout))
			}
		case <-s.ctx.Done():
			return
		}
	}
}

// configuration is the latest, which may not be committed.
func (s *server) configuration() []raft.Server {
	return slices.Clone(s.raft.GetConfiguration().Configuration().Servers)
}

func (s *server) leads() bool { return s.raft.State() == raft.Leader }

func (s *server) leader() string {
	_, id := s.raft.LeaderWithID()
	return string(id)
}

func (s *server) replicating(term uint64, to raft.ServerID) bool {
	return s.started.Load() && s.leads() && s.raft.CurrentTerm() == term &&
		slices.ContainsFunc(s.configuration(), func(server raft.Server) bool { return server.ID == to })
}

// await does not trust a future to end: some never do once raft has shut down.
func await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *server) apply(ctx context.Context, command *peerv1.Command) (*peerv1.ProposeResponse, error) {
	data, err := proto.Marshal(command)
	if err != nil {
		return nil, err
	}
	future := s.raft.Apply(data, rpcTimeout)
	if err := await(ctx, future); err != nil {
		return nil, err
	}
	s.announce.Ring()
	verdict, _ := future.Response().(*peerv1.Verdict)
	return &peerv1.ProposeResponse{Verdict: verdict, Index: future.Index()}, nil
}

// readIndex returns an index that covers every commit confirmed before the call.
func (s *server) readIndex(ctx context.Context) (uint64, error) {
	term := s.raft.CurrentTerm()
	if s.barrierTerm.Load() != term {
		if err := await(ctx, s.raft.Barrier(rpcTimeout)); err != nil {
			return 0, err
		}
		s.barrierTerm.Store(term)
	}
	if err := await(ctx, s.raft.VerifyLeader()); err != nil {
		return 0, err
	}
	if s.raft.CurrentTerm() != term {
		return 0, raft.ErrLeadershipLost
	}
	return s.fsm.applied(), nil
}

func (s *server) noteApplied() {
	if applied := s.fsm.applied(); applied > s.noted && s.log.SetUint64(keyApplied, applied) == nil {
		s.noted = applied
	}
}

func (s *server) close() error {
	s.stop()
	err := s.raft.Shutdown().Error()
	s.workers.Wait()
	s.noteApplied()
	return errors.Join(err, s.log.Close())
}
