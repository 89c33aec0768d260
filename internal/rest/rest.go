// Package rest is IBM MQ's REST API: the handlers of its administrative and messaging calls, and its
// forms for errors and attributes. Package web routes to them, and decides who may call.
package rest

import (
	"context"
	"net/http"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/session"
	"github.com/clusq/clusq/internal/survey"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const gatewayHeader = "ibm-mq-rest-gateway-qmgr"

// API has the parts of the queue manager that the handlers use. A handler that returns an error has written nothing.
type API struct {
	Name string
	// Run runs a command here, and RunOn on another member of a cluster.
	Run      func(ctx context.Context, text string) *clusqv1.CommandResponse
	RunOn    func(ctx context.Context, manager, text string) (*clusqv1.CommandResponse, error)
	Explain  func(context.Context, *clusqv1.ExplainRequest) *clusqv1.ExplainResponse
	Sessions *session.Service
	Survey   *survey.Service
	Letters  func(context.Context, *clusqv1.DeadLettersRequest) (*clusqv1.DeadLettersResponse, error)
	// CallOn makes a gRPC call to another member of a cluster.
	CallOn func(ctx context.Context, manager string, call func(context.Context, *grpc.ClientConn) error) error
	// MaxBodyBytes gives the queue manager's MAXMSGL.
	MaxBodyBytes func() int
	// Ready is false until the start-up scripts have run.
	Ready func() bool
	// Stopping ends when the queue manager begins to stop, and with it the gets that wait.
	Stopping context.Context

	arrivingBytes atomic.Int64
}

// target returns the queue manager that a request is for: this one, or with the gateway header any name.
func (a *API) target(r *http.Request) (string, error) {
	manager, gateway := r.PathValue("qmgr"), r.Header.Get(gatewayHeader)
	if manager == "" {
		manager = a.Name
	}
	switch {
	case gateway != "" && gateway != a.Name:
		return "", reason.Errorf(reason.NoSuchManager, "gateway queue manager %.48q not found here; this is %s, so name that in %s", gateway, a.Name, gatewayHeader)
	case manager != a.Name && (gateway == "" || name.Check(manager, name.MaxLength) != nil):
		return "", reason.Errorf(reason.NoSuchManager, "queue manager %.48q not found here; this is %s, which runs commands on other members of its clusters if you add the header %s: %[2]s", manager, a.Name, gatewayHeader)
	}
	return manager, nil
}
