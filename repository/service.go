package repository

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/full"
	"github.com/clusq/clusq/repository/internal/ledger"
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

// serving is repository, less one that the cluster refuses.
func (s service) serving(cluster string) (*full.Repository, error) {
	r, err := s.repository(cluster)
	if err == nil && r.Shunned.Load() {
		return nil, status.Errorf(codes.FailedPrecondition, "cluster %s refuses %s", cluster, s.directory.config.Name)
	}
	return r, err
}

func (s service) Identify(_ context.Context, request *peerv1.IdentifyRequest) (*peerv1.IdentifyResponse, error) {
	d := s.directory
	identity := &peerv1.IdentifyResponse{Name: d.config.Name, Qmid: d.config.QMID, Run: d.run}
	identity.HasMessages = request.GetName() != "" && d.config.InUse(request.GetName())
	for _, c := range d.all() {
		if c.leaving.Load() && !c.lingering.Load() {
			continue
		}
		role := &peerv1.Role{Cluster: c.name, Repositories: c.cache.Repositories()}
		if r := c.full.Load(); r != nil && c.holdsFull() && !c.excluded() {
			role.FullRepository, role.Quorum = true, r.Group.Status().Quorum
			r.Read(func(table *ledger.Table, _ func(*peerv1.Member) bool) {
				identity.CallerAddresses = append(identity.CallerAddresses, table.Member(request.GetQmid()).GetAddresses()...)
			})
		}
		for _, receiver := range c.owner.Member().GetReceivers() {
			role.Channels = append(role.Channels, receiver.GetChannel())
		}
		identity.Roles = append(identity.Roles, role)
	}
	return identity, nil
}

func (s service) Publish(ctx context.Context, request *peerv1.PublishRequest) (*peerv1.PublishResponse, error) {
	lookUp := s.serving
	if request.GetChange().GetMember().GetQmid() == s.directory.config.QMID {
		lookUp = s.repository // It may be the only one left to take its own queue manager back.
	}
	r, err := lookUp(request.GetCluster())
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
	r, err := s.serving(first.GetAttach().GetCluster())
	if err != nil {
		return err
	}
	return r.Subscribe(first, stream)
}

// Meet lets any member point a full repository to the others.
func (s service) Meet(_ context.Context, request *peerv1.MeetRequest) (*peerv1.MeetResponse, error) {
	if r, _ := s.repository(request.GetCluster()); r != nil {
		return r.Group.Meet(request), nil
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
