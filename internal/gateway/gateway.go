// Package gateway runs commands on the other members of a queue manager's clusters.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/access"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport"
)

const (
	connectTimeout = 5 * time.Second // For each address.
	commandTimeout = time.Minute
)

// Gateway keeps no connection between commands.
type Gateway struct {
	Directory *repository.Directory
	Dial      func(ctx context.Context, address string) (*grpc.ClientConn, error)
	// Offline is --no-channels.
	Offline bool
}

// Run has a command run as the principal of ctx. It fails with 2058 if no member has that name, 2059 if the command was not sent, and 2009 if its outcome is unknown.
func (g *Gateway) Run(ctx context.Context, manager, text string) (response *clusqv1.CommandResponse, err error) {
	err = g.Call(ctx, manager, func(ctx context.Context, conn *grpc.ClientConn) (err error) {
		response, err = run(ctx, conn, text)
		return err
	})
	return response, err
}

// Call is Run for any other gRPC call.
func (g *Gateway) Call(ctx context.Context, manager string, call func(context.Context, *grpc.ClientConn) error) error {
	conn, err := g.connect(ctx, manager)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	if err := call(access.Forward(ctx), conn); reason.FromStatus(err) != nil {
		return reason.FromStatus(err)
	} else if err != nil {
		return reason.Errorf(reason.ConnectionBroken, "%s did not finish its answer (%s), so the command may or may not have been carried out; check with DISPLAY", manager, transport.Explain(err))
	}
	return nil
}

func (g *Gateway) connect(ctx context.Context, manager string) (*grpc.ClientConn, error) {
	if g.Offline {
		return nil, reason.Errorf(reason.ManagerNotAvailable, "the gateway runs under --no-channels, and dials nobody; send the request to %s itself", manager)
	}
	found, err := g.Directory.FindManager(ctx, manager)
	if err != nil {
		return nil, err
	}
	if len(found.Records) == 0 {
		return nil, reason.Errorf(reason.NoSuchManager, "queue manager %s not found in the gateway's clusters%s; DISPLAY CLUSQMGR(*) on a full repository lists them",
			manager, name.Suggest(manager, slices.Values([]string{found.Similar})))
	}
	member := found.Records[0].Member
	var addresses, failures []string
	for _, record := range found.Records {
		if record.Member.GetQmid() != member.GetQmid() {
			return nil, reason.Errorf(reason.NoSuchManager, "clusters %s and %s each have a different %s; send the request to the one that you mean", found.Records[0].Cluster, record.Cluster, manager)
		}
		addresses = append(addresses, record.Member.GetAddresses()...)
		for _, receiver := range record.Member.GetReceivers() {
			addresses = append(addresses, receiver.GetAddresses()...)
		}
	}
	for i, address := range addresses {
		if slices.Contains(addresses[:i], address) {
			continue
		}
		conn, err := g.dial(ctx, address, member.GetQmid())
		if err == nil {
			return conn, nil
		}
		failures = append(failures, address+": "+transport.Explain(err))
	}
	return nil, reason.Errorf(reason.ManagerNotAvailable, "%s cannot be reached (%s), and the command was not sent; start it, or try again later", manager, strings.Join(failures, "; "))
}

// dial checks who answers, since another queue manager may have taken over the address. The connection never redials.
func (g *Gateway) dial(ctx context.Context, address, qmid string) (*grpc.ClientConn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := g.Dial(pki.ExpectingManager(ctx, name.ManagerOf(qmid)), address)
	if err != nil {
		return nil, err
	}
	identity, err := peerv1.NewRepositoryServiceClient(conn).Identify(ctx, &peerv1.IdentifyRequest{})
	if identity.GetQmid() == qmid {
		return conn, nil
	}
	_ = conn.Close()
	if err == nil {
		err = fmt.Errorf("what answers there is not %s", qmid)
	}
	return nil, err
}

func run(ctx context.Context, conn *grpc.ClientConn, text string) (*clusqv1.CommandResponse, error) {
	whole := &clusqv1.CommandResponse{}
	stream, err := clusqv1.NewAdminServiceClient(conn).Command(ctx, &clusqv1.CommandRequest{Text: text})
	for err == nil {
		var part *clusqv1.CommandResponse
		if part, err = stream.Recv(); err == nil {
			whole.Outcome = part.GetOutcome()
			whole.Reason = part.GetReason()
			whole.Replies = append(whole.Replies, part.GetReplies()...)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return whole, nil
}
