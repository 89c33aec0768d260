package dispatch

import (
	"slices"
	"sync/atomic"

	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository"
)

// route is an instance of a queue or of an alias, and the way to it. It is never changed once shared.
type route struct {
	lane transmit.Lane // Zero for a local instance.
	// host and qmid are empty for a transmission queue outside any cluster.
	host, qmid string
	addresses  []string
	// queue has the advertised attributes of a remote instance. receiver is nil outside any cluster.
	queue, receiver  *object.Definition
	local, suspended bool
	// shutOut is true of a local instance whose CLUSRCVRs are all stopped.
	shutOut bool
	lastUse *atomic.Uint64 // The channel's, over all queues. Nil without a cluster channel.
}

// unadvertised stands for a queue of which nothing is known.
var unadvertised = object.New(object.LocalQueue, "")

func advertised(queue *peerv1.Queue) *object.Definition {
	if queue == nil {
		return unadvertised
	}
	return object.New(object.LocalQueue, queue.GetName(), queue.GetAttributes()...)
}

func (d *Dispatcher) localRoute(queue *object.Definition) *route {
	r := &route{host: d.config.Name, qmid: d.config.QMID, queue: queue, local: true}
	clusters := d.config.Membership.ClustersOf(queue)
	if len(clusters) == 0 {
		return r
	}
	r.suspended = !slices.ContainsFunc(clusters, func(cluster string) bool { return !d.config.Membership.Suspended(cluster) })
	for _, receiver := range d.config.Membership.Channels(object.ClusterReceiver) {
		shared := slices.ContainsFunc(d.config.Membership.ClustersOf(receiver), func(cluster string) bool { return slices.Contains(clusters, cluster) })
		if stopped := d.config.Channels.Stopped(receiver.Name); shared && (r.receiver == nil || r.shutOut && !stopped) {
			r.receiver, r.shutOut = receiver, stopped
		}
	}
	return r
}

// remoteRoutes returns one for each channel of the other members in records, those to one member together.
// A channel in several clusters is one route, suspended only if it is in all of them.
func (d *Dispatcher) remoteRoutes(records []repository.Record) (routes []*route) {
	byKey := map[channel.Key]*route{}
	for _, record := range records {
		member, queue := record.Member, advertised(record.Queue)
		if member.GetName() == d.config.Name {
			continue
		}
		for _, receiver := range member.GetReceivers() {
			key := channel.Key{Partner: member.GetName(), Channel: receiver.GetChannel()}
			if lane := (transmit.Lane{Key: key}); byKey[key] == nil {
				byKey[key] = &route{
					lane: lane, host: key.Partner, qmid: member.GetQmid(), addresses: receiver.GetAddresses(),
					queue: queue, receiver: channels.Settings(receiver), suspended: true, lastUse: d.lastUse(lane),
				}
				routes = append(routes, byKey[key])
			}
			byKey[key].suspended = byKey[key].suspended && member.GetSuspended()
		}
	}
	return routes
}

// advertisedAt asks no repository.
func (d *Dispatcher) advertisedAt(queue, qmid string) *object.Definition {
	for _, record := range d.config.Directory.CachedQueue(queue) {
		if record.Member.GetQmid() == qmid {
			return advertised(record.Queue)
		}
	}
	return unadvertised
}

func isManagerAlias(record repository.Record) bool {
	return record.Queue.GetType() == object.Manager.Keyword
}

func queuesIn(records []repository.Record) []repository.Record {
	return slices.DeleteFunc(records, isManagerAlias)
}

func managerAliasesIn(records []repository.Record) []repository.Record {
	return slices.DeleteFunc(records, func(record repository.Record) bool { return !isManagerAlias(record) })
}
