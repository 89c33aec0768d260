package group

import (
	"context"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// move is one change to the raft configuration.
type move int

const (
	stay move = iota
	add
	promote
	remove
	// blocked is a removal that would cost the group its quorum.
	blocked
)

// seating is what the leader knows when it plans.
type seating struct {
	leader  string
	servers []raft.Server
	up      map[string]*peerv1.Peer // The others, by server id.
	claim   func(qmid string) (serverID string, known bool)
	// A non-voter that has applied this index may vote.
	caughtUp uint64
}

// plan returns the next move, and the server that it concerns. Servers follow their
// owners' committed records; a new one votes only after it has caught up.
func (s seating) plan() (move, string) {
	// A seat that its owner has replaced goes first, or one failure would cost two votes.
	for _, server := range s.servers {
		id := string(server.ID)
		if claim, _ := s.claim(OwnerOf(id)); claim != "" && claim != id && id != s.leader && s.quorumWithout(id) {
			return remove, id
		}
	}
	for id := range s.up {
		claim, _ := s.claim(OwnerOf(id))
		at := slices.IndexFunc(s.servers, func(server raft.Server) bool { return string(server.ID) == id })
		switch {
		case claim != id:
		case at < 0:
			return add, id
		case s.servers[at].Suffrage != raft.Voter && s.up[id].GetApplied() >= s.caughtUp:
			return promote, id
		}
	}
	next, subject := stay, ""
	for _, server := range s.servers {
		id := string(server.ID)
		claim, known := s.claim(OwnerOf(id))
		// The leader's own record may still name the seat that it had before.
		if !known || claim == id || id == s.leader && claim != "" {
			continue
		}
		if s.quorumWithout(id) {
			return remove, id
		}
		next, subject = blocked, id
	}
	return next, subject
}

func (s seating) quorumWithout(leaver string) bool {
	voters, up := 0, 0
	for _, server := range s.servers {
		if id := string(server.ID); id != leaver && server.Suffrage == raft.Voter {
			voters++
			if id == s.leader || s.up[id] != nil {
				up++
			}
		}
	}
	return 2*up > voters
}

// lead makes at most one move. Its commit brings the next round at once.
func (g *Group) lead(ctx context.Context, s *server, caughtUp uint64) (problem string) {
	if _, err := s.readIndex(ctx); err != nil {
		return ""
	}
	g.mu.Lock()
	seats := seating{leader: s.id, up: g.book.up(s.group), claim: g.config.Machine.Claim, caughtUp: caughtUp}
	g.mu.Unlock()
	seats.servers = s.configuration()
	next, subject := seats.plan()
	id, address := raft.ServerID(subject), raft.ServerAddress(subject)
	var (
		future raft.Future
		news   string
	)
	switch {
	case next == stay:
		return ""
	case next == blocked:
		return fmt.Sprintf("%s keeps its vote, because too few other full repositories are up to do without it; start them, add one, or remove those that are gone with RESET CLUSTER ACTION(FORCEREMOVE)", OwnerOf(subject))
	case next == add:
		future, news = s.raft.AddNonvoter(id, address, 0, rpcTimeout), "a full repository is catching up"
	case next == promote:
		future, news = s.raft.AddVoter(id, address, 0, rpcTimeout), "a full repository has its vote"
	case subject == s.id:
		future, news = s.raft.LeadershipTransfer(), "the leader hands over, to leave the group"
	default:
		future, news = s.raft.RemoveServer(id, 0, rpcTimeout), "a full repository has left the group"
	}
	if await(ctx, future) == nil {
		s.announce.Ring()
		g.config.Log.Info(news, "qmid", OwnerOf(subject))
	}
	return ""
}
