package repository

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/full"
)

// Register serves other queue managers' calls.
func (d *Directory) Register(registrar grpc.ServiceRegistrar) {
	peerv1.RegisterRepositoryServiceServer(registrar, service{directory: d})
}

type service struct {
	peerv1.UnimplementedRepositoryServiceServer
	directory *Directory
}

func (s service) repository(cluster string) (*full.Repository, error) {
	if c := s.directory.cluster(cluster); c != nil {
		if r := c.full.Load(); r != nil && !r.Group.Retired() {
			return r, nil
		}
	}
	return nil, status.Errorf(codes.FailedPrecondition, "%s is not a full repository of %.48s", s.directory.config.Name, cluster)
}

func (s service) Identify(context.Context, *peerv1.IdentifyRequest) (*peerv1.IdentifyResponse, error) {
	d := s.directory
	identity := &peerv1.IdentifyResponse{Name: d.config.Name, Qmid: d.config.QMID, Run: d.run}
	for _, c := range d.joined() {
		role := &peerv1.Role{Cluster: c.name, Repositories: c.cache.Repositories()}
		if r := c.full.Load(); r != nil && c.wantsFull.Load() && !c.excluded() {
			role.FullRepository, role.Quorum = true, r.Group.Status().Quorum
		}
		for _, receiver := range c.owner.Member().GetReceivers() {
			role.Channels = append(role.Channels, receiver.GetChannel())
		}
		identity.Roles = append(identity.Roles, role)
	}
	return identity, nil
}

func (s service) Publish(ctx context.Context, request *peerv1.PublishRequest) (*peerv1.PublishResponse, error) {
	r, err := s.repository(request.GetCluster())
	if err != nil {
		return nil, err
	}
	return &peerv1.PublishResponse{Verdict: r.Publish(ctx, request.GetChange())}, nil
}

func (s service) Subscribe(stream peerv1.RepositoryService_SubscribeServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if first.GetAttach().GetProtocol() < 1 {
		return status.Error(codes.InvalidArgument, "a subscription starts by attaching, and names its protocol")
	}
	r, err := s.repository(first.GetAttach().GetCluster())
	if err != nil {
		return err
	}
	return r.Subscribe(first, stream)
}

// Meet lets any member point a full repository to the others.
func (s service) Meet(_ context.Context, request *peerv1.MeetRequest) (*peerv1.MeetResponse, error) {
	if r, _ := s.repository(request.GetCluster()); r != nil {
		return r.Group.Meet(request.GetCaller()), nil
	}
	response := &peerv1.MeetResponse{}
	if c := s.directory.cluster(request.GetCluster()); c != nil && !c.leaving.Load() {
		response.Others = c.cache.Repositories()
	}
	return response, nil
}

func (s service) Propose(ctx context.Context, request *peerv1.ProposeRequest) (*peerv1.ProposeResponse, error) {
	r, err := s.repository(request.GetCluster())
	if err != nil {
		return nil, err
	}
	return r.Group.ProposeAsLeader(ctx, request)
}

func (s service) ReadIndex(ctx context.Context, request *peerv1.ReadIndexRequest) (*peerv1.ReadIndexResponse, error) {
	r, err := s.repository(request.GetCluster())
	if err != nil {
		return nil, err
	}
	return r.Group.ReadIndexAsLeader(ctx, request)
}
