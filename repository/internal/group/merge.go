package group

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/diskv1"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	absorbTimeout  = 10 * time.Second
	borrowInterval = 2 * time.Second
)

// beats reports whether a stays when it meets b.
func beats(a, b *peerv1.Group) bool {
	if a == nil || b == nil {
		return a != nil
	}
	return cmp.Or(cmp.Compare(a.GetGeneration(), b.GetGeneration()), cmp.Compare(b.GetFoundedUnixNanos(), a.GetFoundedUnixNanos()), cmp.Compare(b.GetId(), a.GetId())) > 0
}

func newGroup(generation uint64) *peerv1.Group {
	return &peerv1.Group{Id: rand.Text(), Generation: generation, FoundedUnixNanos: time.Now().UnixNano()}
}

func absorb(contents *peerv1.Contents) *peerv1.Command {
	return &peerv1.Command{Kind: &peerv1.Command_Absorb{Absorb: contents}}
}

// legacy is all that this repository knows. It takes the end of the log as committed,
// since nobody may be left to say that it was.
func (g *Group) legacy() *peerv1.Contents {
	seat, s := g.current()
	all := ledger.New(g.config.Cluster)
	var applied uint64
	if s != nil {
		applied = s.fsm.applied()
	}
	all.Apply(absorb(g.config.Machine.Served()))
	all.Apply(absorb(seat.GetInherited()))
	if s != nil {
		_ = s.log.each(applied, func(entry *raft.Log) { all.Apply(commandOf(entry)) }) // The log may be cut meanwhile.
	}
	return all.Contents()
}

// dissolve leaves this group for a better one, once that has committed what this one knew.
func (g *Group) dissolve(ctx context.Context, leader meeting) (problem string, err error) {
	ctx, cancel := context.WithTimeout(ctx, absorbTimeout)
	defer cancel()
	winner, legacy := leader.GetCallee(), g.legacy()
	if winner.GetGroup().GetRecovered() && !g.Status().Quorum {
		legacy = ledger.Doubt(legacy) // It is one more survivor, and may be as stale as the first.
	}
	request := &peerv1.ProposeRequest{Cluster: g.config.Cluster, GroupId: winner.GetGroup().GetId(), Command: absorb(legacy)}
	if _, err := remote.Call(ctx, g.config.Pool, leader.address, peerv1.RepositoryServiceClient.Propose, request); err != nil {
		return fmt.Sprintf("this full repository cannot merge with the group of %s yet: %s", winner.GetName(), g.config.Pool.Explain(err)), nil
	}
	g.config.Log.Info("merging with a group of full repositories that was founded apart", "leader", winner.GetName())
	if g.retiring.Load() {
		return "", g.retire()
	}
	return "", g.takeSeat(&diskv1.Seat{Group: winner.GetGroup(), Inherited: legacy})
}

// Recover starts a new group with this repository alone, and all that it knows.
// The new group beats the old, so any survivor of that joins it.
func (g *Group) Recover() error {
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.Retired() || g.closed {
		return errors.New("the full repository has stopped")
	}
	g.config.Log.Warn("an administrator starts the group of full repositories again, with this one alone")
	err := g.refound(true)
	if err != nil {
		g.config.Fatal(err)
	}
	return err
}

// refound is a recovery if others may be lost, with changes that this one never had.
func (g *Group) refound(recovery bool) error {
	g.mu.Lock()
	generation := max(1, g.seat.GetGroup().GetGeneration())
	for _, a := range g.book {
		generation = max(generation, a.peer.GetGroup().GetGeneration())
	}
	g.mu.Unlock()
	seat := &diskv1.Seat{Group: newGroup(generation + 1), Founder: true, Inherited: g.legacy()}
	if recovery {
		seat.Group.Recovered, seat.Inherited = true, ledger.Doubt(seat.GetInherited())
	}
	return g.takeSeat(seat)
}

// diverged finds what raft cannot: a voter that was restored with old files, and has committed over entries that others hold.
func diverged(ctx context.Context, s *server, found round) bool {
	index, digest := s.fsm.fingerprint()
	return slices.ContainsFunc(found.meetings, func(m meeting) bool {
		peer := m.GetCallee()
		if peer.GetGroup().GetId() != s.group.GetId() {
			return false
		}
		// A true leader's log has all that was ever committed. One just deposed may not, so it makes sure.
		ahead := func() bool { return peer.GetApplied() > s.raft.LastIndex() }
		return peer.GetApplied() == index && peer.GetDigest() != digest || ahead() && await(ctx, s.raft.VerifyLeader()) == nil && ahead()
	})
}

// coexist deals with another group while the better of the two has no leader to merge them. Caches
// prefer the group with quorum, so that one takes in the other's records, lest names be lost to them.
func (g *Group) coexist(ctx context.Context, s *server, found round) (problem string) {
	for _, m := range found.meetings {
		peer := m.GetCallee()
		switch {
		case beats(peer.GetGroup(), s.group):
			if s.leads() && time.Since(g.borrowed) > borrowInterval {
				g.borrowed = time.Now()
				g.borrow(ctx, s, m.address)
			}
			return g.apart(g.config.Name, peer.GetName())
		case peer.GetLeader() && beats(s.group, peer.GetGroup()) && s.leader() == "":
			problem = g.apart(peer.GetName(), g.config.Name)
		}
	}
	return problem
}

func (g *Group) apart(younger, older string) string {
	return fmt.Sprintf("%s and %s hold full repositories that were founded apart, and merge once the group of %[2]s has quorum; start its other voters or, if they are gone for good, run %[3]s on %[2]s",
		younger, older, RecoverCommand(g.config.Cluster))
}

func (g *Group) borrow(ctx context.Context, s *server, address string) {
	ctx, cancel := context.WithTimeout(ctx, absorbTimeout)
	defer cancel()
	request := &peerv1.MeetRequest{Cluster: g.config.Cluster, Caller: g.self(), WantContents: true}
	if response, err := remote.Call(ctx, g.config.Pool, address, peerv1.RepositoryServiceClient.Meet, request); err == nil {
		trial := ledger.New(g.config.Cluster)
		trial.Apply(absorb(g.config.Machine.Committed()))
		if _, touches := trial.Apply(absorb(response.GetContents())); len(touches) > 0 {
			_, _ = s.apply(ctx, absorb(response.GetContents())) // Or next time.
		}
	}
}
