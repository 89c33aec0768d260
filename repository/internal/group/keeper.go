package group

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

const roundInterval = time.Second

// keep works in rounds: it meets everyone, then takes one step toward a single group.
// Rounds come quickly after news, and slow down when there is none.
func (g *Group) keep(ctx context.Context) {
	var (
		backoff   wake.Backoff
		referrals []string
	)
	for ctx.Err() == nil && !g.Retired() {
		var caughtUp uint64
		if _, s := g.current(); s != nil {
			caughtUp = s.fsm.applied()
		}
		found := g.meetAll(ctx, referrals)
		referrals = found.referrals
		g.changing.Lock()
		problem, err := g.step(ctx, found, caughtUp)
		g.changing.Unlock()
		switch {
		case ctx.Err() != nil:
		case err != nil:
			g.config.Fatal(err)
			return
		case problem != "":
			g.problem.Set(g.config.Log, problem)
		default:
			g.problem.Clear()
		}
		select {
		case <-g.news:
			backoff.Reset()
		case <-time.After(backoff.Next(roundInterval)):
		case <-ctx.Done():
		}
	}
}

// step returns an error only if the disk has failed.
func (g *Group) step(ctx context.Context, found round, caughtUp uint64) (problem string, err error) {
	seat, s := g.current()
	if ctx.Err() != nil {
		return "", nil
	}
	if g.retiring.Load() && g.dispensable(s, found) {
		return "", g.retire()
	}
	if s == nil {
		return g.seek(seat, found)
	}
	if s.log.overcut.Load() {
		return "", errors.Join(g.stopServer(), g.saveSeat(proto.CloneOf(seat))) // That starts it again.
	}
	for _, m := range found.meetings {
		if m.GetCallee().GetLeader() && beats(m.GetCallee().GetGroup(), s.group) {
			return g.dissolve(ctx, m)
		}
	}
	_, servers := s.fsm.position()
	handedOn := !seat.GetFounder() && servers[s.id]
	if refilling(seat) {
		_, err := s.apply(ctx, absorb(seat.GetInherited()))
		handedOn = err == nil
	} else if s.leads() {
		if diverged(ctx, s, found) {
			g.config.Log.Error("the full repositories have committed different entries, so the raft files of one have gone back in time; the group starts again, and takes in what each of them knows")
			return "", g.refound(false)
		}
		problem = g.lead(ctx, s, caughtUp)
	}
	return cmp.Or(g.coexist(ctx, s, found), problem), g.tidy(seat, s, handedOn)
}

// seek finds a repository its first group. It founds one only when it is sure that there is none.
func (g *Group) seek(seat *diskv1.Seat, found round) (problem string, err error) {
	seat = proto.CloneOf(seat)
	first := g.config.QMID
	for _, m := range found.meetings {
		first = min(first, m.GetCallee().GetQmid())
		if beats(m.GetCallee().GetGroup(), seat.GetGroup()) {
			seat.Group = m.GetCallee().GetGroup()
		}
	}
	switch {
	case seat.GetGroup() != nil:
		g.config.Log.Info("joining the group of full repositories")
	case len(found.silent) > 0:
		return fmt.Sprintf("this full repository waits to meet the others (%s), and its records stay provisional; if they are gone for good, run %s here",
			remote.Failures(found.silent), RecoverCommand(g.config.Cluster)), nil
	case !found.complete || first != g.config.QMID:
		return "", nil
	default:
		seat.Group, seat.Founder = newGroup(1), true
		g.config.Log.Info("founding the group of full repositories")
	}
	return "", g.saveSeat(seat)
}

// RecoverCommand is what an administrator types to reach Recover.
func RecoverCommand(cluster string) string {
	return fmt.Sprintf("RESET CLUSTER(%s) ACTION(RECOVER)", name.Quote(cluster))
}

// dispensable reports whether the group loses nothing if this repository goes.
func (g *Group) dispensable(s *server, found round) bool {
	if s == nil || s.raft.LastIndex() == 0 {
		return true
	}
	if s.leads() {
		claim, _ := g.config.Machine.Claim(g.config.QMID)
		return claim == "" && len(s.configuration()) == 1 &&
			!slices.ContainsFunc(g.config.Machine.Served().GetOwners(), func(owner *peerv1.Change) bool { return ledger.Active(owner.GetMember()) })
	}
	return slices.ContainsFunc(found.meetings, func(m meeting) bool {
		return m.GetCallee().GetLeader() && m.GetCallee().GetGroup().GetId() == s.group.GetId() &&
			m.GetCallee().GetApplied() >= s.fsm.applied() && !slices.Contains(m.GetServers(), s.id)
	})
}

func (g *Group) retire() error {
	g.config.Log.Info("this queue manager no longer holds a full repository")
	err := errors.Join(g.stopServer(), g.folder.remove())
	g.retired.Store(true)
	g.config.OnChange()
	return err
}

// tidy keeps the disk current. handedOn says that what was inherited is in this server's own log.
func (g *Group) tidy(seat *diskv1.Seat, s *server, handedOn bool) error {
	s.noteApplied()
	_, servers := s.fsm.position()
	now := &diskv1.Seat{ServerId: seat.GetServerId(), Group: seat.GetGroup(), Founder: seat.GetFounder(), Inherited: seat.GetInherited()}
	if handedOn {
		now.Inherited = nil
	}
	g.mu.Lock()
	g.book.forgetAllBut(servers)
	now.Peers = g.book.stored()
	g.mu.Unlock()
	if proto.Equal(now, seat) {
		return nil
	}
	return g.saveSeat(now)
}
