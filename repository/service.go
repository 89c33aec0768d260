package repository

import (
	"cmp"
	"context"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/pki"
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
	audit, change := s.directory.config.Audit, request.GetChange()
	member := change.GetMember()
	if err := checkOwner(pki.HolderIn(ctx), member.GetName(), member.GetQmid(), member.GetServerId()); err != nil {
		return nil, audit.RefuseCall(ctx, fmt.Errorf("a queue manager may publish only its own records: %w", err))
	}
	lookUp := s.serving
	if member.GetQmid() == s.directory.config.QMID {
		lookUp = s.repository // It may be the only one left to take its own queue manager back.
	}
	r, err := lookUp(request.GetCluster())
	if err != nil {
		return nil, err
	}
	verdict := r.Publish(ctx, change)
	if verdict.GetKind() == peerv1.Verdict_KIND_REFUSED {
		_, forbidden := r.Charter().Vet(change)
		_ = audit.RefuseCall(ctx, forbidden) // The verdict tells the caller.
	} else if verdict.GetKind() == peerv1.Verdict_KIND_COMMITTED && change.GetBase() == nil {
		audit.RecordCall(ctx, fmt.Sprintf("%s publishes its records in cluster %s", member.GetQmid(), request.GetCluster()))
	}
	return &peerv1.PublishResponse{Verdict: verdict}, nil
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
	if holder := pki.HolderIn(stream.Context()); holder != nil {
		if err := cmp.Or(checkOwner(holder, holder.Name, first.GetAttach().GetQmid(), ""), r.Charter().CheckJoin(holder.Name)); err != nil {
			return s.directory.config.Audit.RefuseCall(stream.Context(), err)
		}
		first.Attach.Withdrawn = nil // They are other members' records.
	}
	return r.Subscribe(first, stream)
}

// amongRepositories is repository, for the calls that only another may make.
func (s service) amongRepositories(ctx context.Context, cluster string) (*full.Repository, error) {
	if err := s.directory.cluster(cluster).checkRepository(pki.HolderIn(ctx)); err != nil {
		return nil, s.directory.config.Audit.RefuseCall(ctx, err)
	}
	return s.repository(cluster)
}

// Meet lets any member point a full repository to the others.
func (s service) Meet(ctx context.Context, request *peerv1.MeetRequest) (*peerv1.MeetResponse, error) {
	holder, caller := pki.HolderIn(ctx), request.GetCaller()
	if err := cmp.Or(s.directory.cluster(request.GetCluster()).checkRepository(holder), checkOwner(holder, caller.GetName(), caller.GetQmid(), caller.GetServerId())); err != nil {
		return nil, s.directory.config.Audit.RefuseCall(ctx, err)
	}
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
	r, err := s.amongRepositories(ctx, request.GetCluster())
	if err != nil {
		return nil, err
	}
	return r.Group.ProposeAsLeader(ctx, request)
}

func (s service) ReadIndex(ctx context.Context, request *peerv1.ReadIndexRequest) (*peerv1.ReadIndexResponse, error) {
	r, err := s.amongRepositories(ctx, request.GetCluster())
	if err != nil {
		return nil, err
	}
	return r.Group.ReadIndexAsLeader(ctx, request)
}
