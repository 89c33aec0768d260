package report

import (
	"fmt"
	"strings"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

// Status is the queue manager and its clusters at a glance.
func (r *Reporter) Status() *clusqv1.StatusResponse {
	status := &clusqv1.StatusResponse{
		QueueManager: r.Name, Qmid: r.QMID, Version: r.Version, Address: r.Address,
		Clusters: r.Clusters(), Channels: r.Channels.Status(), Backlogs: r.Channels.Backlogs(), Problems: append(r.Problems(), r.Channels.Problems()...),
	}
	held := map[routing.Name]int{}
	for _, h := range r.Delivery.Held() {
		held[h.To] = h.Count
		if h.Cause != nil {
			status.Problems = append(status.Problems, h.Problem())
		}
	}
	for _, d := range r.Catalog.Match(object.Queues, "*") {
		if usage := r.Dispatcher.Usage(d.Name); usage.Depth > 0 || d.Type == object.LocalQueue && !strings.HasPrefix(d.Name, "SYSTEM.") {
			status.Queues = append(status.Queues, &clusqv1.QueueStatus{Name: d.Name, Depth: int64(usage.Depth), Readers: int64(usage.Readers), Held: int64(held[routing.Name{Queue: d.Name}])})
		}
	}
	deadLetters := r.Catalog.Manager().Text(object.DeadLetterQueue)
	if depth := r.Dispatcher.Usage(deadLetters).Depth; depth > 0 {
		status.Problems = append(status.Problems, fmt.Sprintf("%s could not be delivered; clusq dlq says why", plural.Messages(depth)))
	} else if deadLetters != "" && r.Catalog.Get(object.Queues, deadLetters) == nil {
		status.Problems = append(status.Problems, fmt.Sprintf("DEADQ names %s, which does not exist, so undeliverable messages will be held; define it", deadLetters))
	}
	if r.Store.LowOnSpace() {
		status.Problems = append(status.Problems, "the disk is nearly full, so new messages are refused; free some space, or let the queues drain")
	}
	return status
}

// Clusters describes each cluster, with the members that are known here.
func (r *Reporter) Clusters() []*clusqv1.ClusterStatus {
	type seat struct{ cluster, qmid string }
	hosted := map[seat][]string{}
	for _, record := range r.Directory.Queues(func(string) bool { return true }) {
		at := seat{record.Cluster, record.Member.GetQmid()}
		hosted[at] = append(hosted[at], record.Queue.GetName())
	}
	members := r.Directory.Members()
	var clusters []*clusqv1.ClusterStatus
	for _, report := range r.Directory.Reports() {
		cluster := report.Status
		cluster.Problems = append(cluster.Problems, r.Gossip.Problems(cluster.GetName())...)
		for _, record := range members {
			if m := record.Member; record.Cluster == cluster.GetName() {
				cluster.Members = append(cluster.Members, &clusqv1.MemberStatus{
					Name: m.GetName(), Qmid: m.GetQmid(), Addresses: m.GetAddresses(), FullRepository: record.Serving, Suspended: m.GetSuspended(),
					Liveness: r.liveness(m.GetQmid()), Queues: hosted[seat{record.Cluster, m.GetQmid()}], Unreachable: report.Unreached[m.GetQmid()],
				})
			}
		}
		clusters = append(clusters, cluster)
	}
	return clusters
}
