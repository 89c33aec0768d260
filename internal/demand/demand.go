// Package demand finds out how the instances of a queue are being read. Members ask each other
// directly, so that what changes with load stays out of the repository.
package demand

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	// A get counts as a reader for this long, since some readers open the queue for each message.
	linger = time.Second
	// maxQueues is how many queues of one member are asked after. Further ones count as read.
	maxQueues = 4096
)

// Gauge tells of this queue manager's own queues.
type Gauge struct {
	peerv1.UnimplementedDemandServiceServer
	QMID    string
	Catalog *catalog.Catalog
	Queues  *queue.Set
}

// Own describes a local queue.
func (g *Gauge) Own(queueName string) peerv1.Demand {
	d := g.Catalog.Get(object.Queues, queueName)
	if d == nil || d.Type != object.LocalQueue {
		return peerv1.Demand_DEMAND_UNSPECIFIED
	}
	switch usage := g.Queues.Usage(queueName); {
	case usage.Depth > 0 && int64(usage.Depth)*100 >= int64(d.Int(object.MaxDepth))*int64(d.Int(object.DepthHigh)):
		return peerv1.Demand_DEMAND_NEARLY_FULL
	case unread(d, usage):
		return peerv1.Demand_DEMAND_UNREAD
	}
	return peerv1.Demand_DEMAND_READ
}

// Deserted reports whether nobody reads a local queue, however full it is.
func (g *Gauge) Deserted(queueName string) bool {
	d := g.Catalog.Get(object.Queues, queueName)
	return d != nil && unread(d, g.Queues.Usage(queueName))
}

func unread(d *object.Definition, usage queue.Usage) bool {
	return !d.On(object.Get) || usage.Readers == 0 && time.Since(usage.LastGet) > linger
}

// Demand answers another member.
func (g *Gauge) Demand(_ context.Context, request *peerv1.DemandRequest) (*peerv1.DemandResponse, error) {
	if request.GetQmid() != g.QMID || len(request.GetQueues()) > maxQueues {
		return nil, status.Errorf(codes.InvalidArgument, "this is %s, which answers for at most %d queues at a time", g.QMID, maxQueues)
	}
	response := &peerv1.DemandResponse{}
	for _, queueName := range request.GetQueues() {
		response.Demands = append(response.Demands, g.Own(queueName))
	}
	return response, nil
}
