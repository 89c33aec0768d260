package group

import (
	"context"
	"errors"
	"time"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/remote"
)

// electionGrace is how long after losing its leader a repository still waits for a new one.
const electionGrace = 2 * time.Second

var (
	// errNoQuorum means that no leader answered. A proposal may yet be committed.
	errNoQuorum  = errors.New("the full repositories have no quorum")
	errNotLeader = errors.New("it is not the leader of that group")
)

// Propose commits a command through the leader. Unless ctx ends first, it also waits to apply it here.
func (g *Group) Propose(ctx context.Context, command *peerv1.Command) (*peerv1.Verdict, error) {
	response, s, err := askLeader(ctx, g, g.ProposeAsLeader, peerv1.RepositoryServiceClient.Propose, func(groupID string) *peerv1.ProposeRequest {
		return &peerv1.ProposeRequest{Cluster: g.config.Cluster, GroupId: groupID, Command: command}
	})
	if err != nil {
		return nil, err
	}
	s.awaitApplied(ctx, response.GetIndex())
	return response.GetVerdict(), nil
}

// CatchUp returns once the machine has all that was committed before the call.
func (g *Group) CatchUp(ctx context.Context) error {
	response, s, err := askLeader(ctx, g, g.ReadIndexAsLeader, peerv1.RepositoryServiceClient.ReadIndex, func(groupID string) *peerv1.ReadIndexRequest {
		return &peerv1.ReadIndexRequest{Cluster: g.config.Cluster, GroupId: groupID}
	})
	if err == nil && !s.awaitApplied(ctx, response.GetIndex()) {
		err = errNoQuorum
	}
	return err
}

func (s *server) awaitApplied(ctx context.Context, index uint64) bool {
	return s.fsm.advanced.Await(ctx, func() bool { return s.fsm.applied() >= index })
}

// askLeader retries through an election.
func askLeader[Request remote.ForCluster, Response any](ctx context.Context, g *Group, here func(context.Context, Request) (Response, error),
	there remote.Method[Request, Response], request func(groupID string) Request,
) (response Response, s *server, err error) {
	const firstPause, longestPause = 10 * time.Millisecond, 200 * time.Millisecond
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		status := g.Status()
		g.mu.Lock()
		s, err = g.server, errNoQuorum
		hopeless := time.Since(g.lastQuorum) > electionGrace
		g.mu.Unlock()
		switch {
		case s == nil || !status.Quorum:
		case status.Leader == s.id:
			response, err = here(ctx, request(s.group.GetId()))
		default:
			for _, address := range g.locate(status.Leader) {
				attempt, cancel := context.WithTimeout(ctx, remote.AnswerTimeout)
				response, err = remote.Call(attempt, g.config.Pool, address, there, request(s.group.GetId()))
				cancel()
				if err == nil {
					break
				}
			}
		}
		if err == nil {
			return response, s, nil
		}
		if hopeless || !wake.Sleep(ctx, pause) {
			return response, nil, errNoQuorum
		}
	}
}

func (g *Group) leading(groupID string) (*server, error) {
	seat, s := g.current()
	if s == nil || s.group.GetId() != groupID || !s.leads() || refilling(seat) {
		return nil, errNotLeader
	}
	return s, nil
}

// ProposeAsLeader answers another repository's Propose.
func (g *Group) ProposeAsLeader(ctx context.Context, request *peerv1.ProposeRequest) (*peerv1.ProposeResponse, error) {
	s, err := g.leading(request.GetGroupId())
	if err != nil {
		return nil, err
	}
	if change := request.GetCommand().GetPublish(); change != nil {
		if refusal := g.config.Machine.Vet(ctx, change); refusal != nil {
			return &peerv1.ProposeResponse{Verdict: refusal}, nil
		}
	}
	return s.apply(ctx, request.GetCommand())
}

// ReadIndexAsLeader answers another repository's CatchUp.
func (g *Group) ReadIndexAsLeader(ctx context.Context, request *peerv1.ReadIndexRequest) (*peerv1.ReadIndexResponse, error) {
	s, err := g.leading(request.GetGroupId())
	if err != nil {
		return nil, err
	}
	index, err := s.readIndex(ctx)
	return &peerv1.ReadIndexResponse{Index: index}, err
}
