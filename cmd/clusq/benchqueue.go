package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"slices"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/plural"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// benchSite is a queue manager that a benchmark uses, as it was before the run.
type benchSite struct {
	*clusqv1.StatusResponse
	conn *client.Conn
}

func (s benchSite) command(ctx context.Context, text string) error {
	response, err := s.conn.Command(ctx, text)
	if err == nil && response.GetOutcome() != clusqv1.Outcome_OUTCOME_DONE {
		return fmt.Errorf("%s has failed at %s: %w", text, s.GetQueueManager(), client.Reason(response.GetReason()))
	}
	return err
}

// benchQueue keeps a benchmark's messages away from everyone else's.
type benchQueue struct {
	name    string
	source  benchSite
	hosts   []benchSite
	defined []benchSite
}

func (q *benchQueue) isHost(manager string) bool {
	return slices.ContainsFunc(q.hosts, func(host benchSite) bool { return host.GetQueueManager() == manager })
}

// prepare defines a queue, unless it has a name already.
func (q *benchQueue) prepare(ctx context.Context) error {
	if q.name != "" {
		return q.checkUnused(ctx)
	}
	q.name = "CLUSQ.BENCH." + rand.Text()[:8]
	for _, host := range q.hosts {
		definition := fmt.Sprintf("DEFINE QLOCAL(%s) DEFBIND(NOTFIXED) CLWLUSEQ(ANY) MAXDEPTH(999999999) MAXMSGL(%d)", q.name, client.MaxBodyBytes)
		if cluster := q.sharedCluster(host); cluster != "" {
			definition += " CLUSTER(" + name.Quote(cluster) + ")"
		} else if host.GetQueueManager() != q.source.GetQueueManager() {
			return fmt.Errorf("%s and %s share no cluster; define a queue and the way to it, and name it", q.source.GetQueueManager(), host.GetQueueManager())
		}
		if err := host.command(ctx, definition); err != nil {
			return err
		}
		q.defined = append(q.defined, host)
	}
	return nil
}

func (q *benchQueue) sharedCluster(host benchSite) string {
	for _, cluster := range host.GetClusters() {
		if slices.ContainsFunc(q.source.GetClusters(), func(c *clusqv1.ClusterStatus) bool { return c.GetName() == cluster.GetName() }) {
			return cluster.GetName()
		}
	}
	return ""
}

func (q *benchQueue) checkUnused(ctx context.Context) error {
	for _, host := range q.hosts {
		at := slices.IndexFunc(host.GetQueues(), func(there *clusqv1.QueueStatus) bool { return there.GetName() == q.name })
		if at < 0 { // An alias could hide a queue that is in use.
			return fmt.Errorf("%s has no local queue %s that you may display; name one, or no queue", host.GetQueueManager(), q.name)
		}
		if there := host.GetQueues()[at]; there.GetDepth()+there.GetReaders() > 0 {
			return fmt.Errorf("%s has %s and %s at %s; name a queue that nobody uses, or none", q.name, plural.Messages(there.GetDepth()), plural.Of(there.GetReaders(), "reader", "readers"), host.GetQueueManager())
		}
	}
	ways, err := q.source.conn.Explain(ctx, client.TrialPut{Queue: q.name})
	for _, way := range ways.GetCandidates() { // Even one that is passed over now may be chosen later.
		if way.GetQueue() != q.name || !q.isHost(way.GetQueueManager()) {
			return fmt.Errorf("a put to %s may go to %s at %s, where the benchmark does not consume; name a local queue with each of its hosts in --consume-at, or no queue", q.name, way.GetQueue(), way.GetQueueManager())
		}
	}
	return err
}

// mayBeOnTheirWay is true of messages that a failed run has put, unless the source says otherwise.
func (q *benchQueue) mayBeOnTheirWay(ctx context.Context) bool {
	status, err := q.source.conn.Status(ctx)
	return err != nil || slices.ContainsFunc(status.GetBacklogs(), func(b *clusqv1.Backlog) bool { return q.isHost(b.GetPartner()) })
}

// remove deletes what prepare has defined, and tells of what it must leave. unfinished says that not every message has been consumed.
func (q *benchQueue) remove(ctx context.Context, unfinished bool, tell io.Writer) (err error) {
	leave := func(host benchSite, why string) {
		_, _ = fmt.Fprintf(tell, "Queue %s is left at %s: %s. Later, run DELETE QLOCAL(%[1]s) PURGE there.\n", q.name, host.GetQueueManager(), why)
	}
	if unfinished && len(q.defined) == 0 {
		_, _ = fmt.Fprintf(tell, "Messages of this run may be left on %s, or on their way to it.\n", q.name)
		return nil
	}
	expected := unfinished && q.mayBeOnTheirWay(ctx)
	for _, host := range q.defined {
		if expected && host.GetQueueManager() != q.source.GetQueueManager() {
			leave(host, "messages may be on their way to it, and would become dead letters")
		} else if failure := host.command(ctx, "DELETE QLOCAL("+q.name+") PURGE"); failure != nil {
			leave(host, "it could not be deleted")
			err = failure
		}
	}
	return err
}
