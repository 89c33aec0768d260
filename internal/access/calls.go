package access

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/audit"
	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/transport"
)

// The headers of a gRPC call. authorization is as in HTTP's Basic scheme.
const (
	channelHeader = "clusq-channel"
	// userHeader is the user for whom a gateway sends a command.
	userHeader = "clusq-user-bin"
)

// audience is who may make a call.
type audience int

const (
	// The handler checks the authority for each object.
	clients audience = iota + 1
	viewers
	administrators
	// The handler checks which queue manager it is.
	managers
)

// calls has every gRPC method. One that it lacks is refused to everybody.
var calls = map[string]audience{
	"/grpc.health.v1.Health/Check": clients,
	"/grpc.health.v1.Health/List":  clients,
	"/grpc.health.v1.Health/Watch": clients,

	"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo":      clients,
	"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": clients,

	"/clusq.v1.QueueService/Session": clients,
	"/clusq.v1.QueueService/Put":     clients,
	"/clusq.v1.QueueService/Get":     clients,

	"/clusq.v1.AdminService/Command":     clients,
	"/clusq.v1.AdminService/Status":      viewers,
	"/clusq.v1.AdminService/Explain":     viewers,
	"/clusq.v1.AdminService/Trace":       administrators,
	"/clusq.v1.AdminService/DeadLetters": administrators,
	"/clusq.v1.AdminService/Backup":      administrators,
	"/clusq.v1.AdminService/Dump":        administrators,
	"/clusq.v1.AdminService/Leave":       administrators,

	"/clusq.v1.SurveyService/Report": viewers,
	"/clusq.v1.SurveyService/Doctor": viewers,
	"/clusq.v1.SurveyService/Peek":   clients,

	"/clusq.peer.v1.ChannelService/Transfer":     managers,
	"/clusq.peer.v1.ChannelService/Fetch":        managers,
	"/clusq.peer.v1.DemandService/Demand":        managers,
	"/clusq.peer.v1.TunnelService/Tunnel":        managers,
	"/clusq.peer.v1.RepositoryService/Identify":  managers,
	"/clusq.peer.v1.RepositoryService/Publish":   managers,
	"/clusq.peer.v1.RepositoryService/Subscribe": managers,
	"/clusq.peer.v1.RepositoryService/Meet":      managers,
	"/clusq.peer.v1.RepositoryService/Propose":   managers,
	"/clusq.peer.v1.RepositoryService/ReadIndex": managers,
}

// forwarded are the calls that a gateway may make for a user.
var forwarded = []string{"/clusq.v1.AdminService/Command", "/clusq.v1.AdminService/DeadLetters", "/clusq.v1.SurveyService/Report", "/clusq.v1.SurveyService/Peek"}

// Door has the guard decide on a port's connections, calls and tunnels.
func (g *Guard) Door() transport.Door {
	return transport.Door{Keys: g.TLS(), CertificateOptional: g.certificateOptional, OnRefusal: g.RefuseAddress, Admit: g.admitToPort, AdmitTunnel: g.admitTunnel}
}

// TLS is Keys as the transport takes them: a nil interface without --certs, and not one that holds a nil pointer.
func (g *Guard) TLS() transport.Keys {
	if !g.Secure() {
		return nil
	}
	return g.Keys
}

func (g *Guard) admitToPort(ctx context.Context, method string) (context.Context, error) {
	p, err := g.admitCall(ctx, method)
	if err != nil {
		return nil, reason.Status(err)
	}
	return With(ctx, p), nil
}

func (g *Guard) admitTunnel(ctx context.Context, endpoint string) error {
	if !g.Secure() {
		return nil
	}
	err := g.Clusters.CheckTunnel(endpoint, pki.HolderIn(ctx).Name)
	if errors.Is(err, net.ErrClosed) {
		return status.Error(codes.NotFound, err.Error())
	}
	return g.RefuseCall(ctx, err)
}

func header(ctx context.Context, key string) string {
	if values := metadata.ValueFromIncomingContext(ctx, key); len(values) > 0 {
		return values[0]
	}
	return ""
}

// ClaimIn returns what the caller of a gRPC handler presents.
func ClaimIn(ctx context.Context) Claim {
	claim := Claim{Holder: pki.HolderIn(ctx), Channel: header(ctx, channelHeader)}
	if caller, known := peer.FromContext(ctx); known {
		claim.Address = caller.Addr.String()
	}
	claim.User, claim.Password, _ = (&http.Request{Header: http.Header{"Authorization": {header(ctx, "authorization")}}}).BasicAuth()
	return claim
}

// Forward has another queue manager run a gRPC call as the principal of ctx.
func Forward(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(ctx, userHeader, In(ctx).User)
}

var errNoManager = errors.New("only a queue manager may make this call, and the caller has no queue manager's certificate; make one with clusq cert node")

func (g *Guard) admitCall(ctx context.Context, method string) (*Principal, error) {
	claim, audience := ClaimIn(ctx), calls[method]
	who, isManager := actorOf(claim.Address, claim.Holder), claim.Holder != nil && claim.Holder.Manager
	if isManager {
		if err := g.Keys.Check(claim.Holder); err != nil {
			return nil, g.refuse(who, err.Error(), "")
		}
	}
	switch {
	case audience == 0:
		return nil, g.refuse(who, "no rule says who may call "+method, "")
	case audience == managers && g.Secure() && !isManager:
		return nil, g.refuse(who, fmt.Sprintf("%s: %v", method, errNoManager), "")
	case audience == managers:
		return nil, nil
	}
	var (
		p   *Principal
		err error
	)
	if user := header(ctx, userHeader); isManager && user != "" && slices.Contains(forwarded, method) {
		who.User = fmt.Sprintf("%.256s", user)
		p, err = g.admitThroughGateway(ctx, who)
	} else {
		p, err = g.Admit(ctx, claim)
	}
	switch {
	case err != nil:
	case audience == viewers:
		err = p.Permit(authrec.Manager, "", authrec.Display)
	case audience == administrators:
		err = p.PermitAdministration(method)
	}
	return p, err
}

// admitThroughGateway takes the gateway's word for who the user is, and nothing more: groups and authorities are those here.
func (g *Guard) admitThroughGateway(ctx context.Context, who audit.Actor) (*Principal, error) {
	if err := g.Clusters.CheckGateway(ctx, who.Manager); err != nil {
		return nil, g.refuse(who, err.Error(), "")
	}
	g.Users.Follow()
	p := &Principal{Actor: who, guard: g}
	return p, p.Permit(authrec.Manager, "", authrec.Connect)
}

// RefuseCall records why a handler refuses another queue manager, and returns the error for it. A nil cause is no refusal.
func (g *Guard) RefuseCall(ctx context.Context, cause error) error {
	if cause == nil {
		return nil
	}
	claim := ClaimIn(ctx)
	return reason.Status(g.refuse(actorOf(claim.Address, claim.Holder), cause.Error(), ""))
}

// RecordCall puts in the audit log what another queue manager has changed.
func (g *Guard) RecordCall(ctx context.Context, what string) {
	claim := ClaimIn(ctx)
	g.Audit.Change(actorOf(claim.Address, claim.Holder), what, "")
}
