// Package leave takes a queue manager out of a cluster without stranding a message.
package leave

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/channels"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/transport/gossip"
	"github.com/clusq/clusq/internal/wake"
	"github.com/clusq/clusq/repository"
)

const (
	poll = 20 * time.Millisecond
	// quiet is how long nothing must arrive before the other members count as drained.
	quiet = time.Second
)

// Leaver has the parts of the queue manager that leaving touches.
type Leaver struct {
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Delivery   *transmit.Delivery
	Channels   *channels.Channels
	Membership *membership.Membership
	Directory  *repository.Directory
	Gossip     *gossip.Gossip
}

type departure struct {
	*Leaver
	cluster  string
	patience time.Duration
	say      func(format string, args ...any)
}

// Leave reports each step to progress. patience bounds each wait for messages to drain.
// If it fails before the withdrawal, the queue manager is a member as it was.
func (l *Leaver) Leave(ctx context.Context, cluster string, patience time.Duration, progress func(string)) error {
	d := departure{l, cluster, patience, func(format string, args ...any) { progress(fmt.Sprintf(format, args...)) }}
	if err := d.check(); err != nil {
		return err
	}
	wasSuspended := l.Membership.Suspended(d.cluster)
	if err := d.prepare(ctx, wasSuspended); err != nil {
		if !wasSuspended {
			l.Membership.Resume(d.cluster)
		}
		return reason.Errorf(reason.CommandFailed, "%s stays in cluster %s, because %v", l.Catalog.Manager().Name, d.cluster, err)
	}
	queues := d.localQueues()
	if err := d.withdraw(); err != nil {
		return err
	}
	l.Membership.Resume(d.cluster)
	d.say("Withdrew from cluster %s; waiting for the repositories, and for the last messages.", d.cluster)
	if err := d.finish(ctx); err != nil {
		return reason.Errorf(reason.CommandFailed, "%s has withdrawn from cluster %s, but %v; keep it running until clusq status no longer shows the cluster", l.Catalog.Manager().Name, d.cluster, err)
	}
	for _, queueName := range queues {
		if depth := l.Queues.Usage(queueName).Depth; depth > 0 {
			d.say("Queue %s still holds %s, which applications can get here as before.", queueName, plural.Messages(depth))
		}
	}
	for _, h := range l.Delivery.Held() {
		if h.Cause != nil {
			d.say("%s.", h.Problem())
		}
	}
	d.say("%s has left cluster %s.", l.Catalog.Manager().Name, d.cluster)
	return nil
}

func (d *departure) check() error {
	own := d.Catalog.Manager().Name
	if joined := d.Directory.Clusters(); d.cluster == "" {
		switch len(joined) {
		case 0:
			return reason.Errorf(reason.CommandFailed, "%s is in no cluster", own)
		case 1:
			d.cluster = joined[0]
		default:
			return reason.Errorf(reason.CommandFailed, "%s is in the clusters %s; name the one to leave", own, strings.Join(joined, ", "))
		}
	}
	if err := d.Directory.CheckMember(d.cluster); err != nil {
		return err
	}
	others, repositories := 0, 0
	for _, record := range d.Directory.Members() {
		if record.Cluster == d.cluster && record.Member.GetName() != own {
			others++
			if record.Serving {
				repositories++
			}
		}
	}
	if others > 0 && repositories == 0 && slices.Contains(d.Membership.ClustersOf(d.Catalog.Manager()), d.cluster) {
		return reason.Errorf(reason.CommandFailed, "%s is the only full repository of cluster %s; run ALTER QMGR REPOS(%s) on another member first", own, d.cluster, name.Quote(d.cluster))
	}
	return nil
}

func (d *departure) prepare(ctx context.Context, wasSuspended bool) error {
	if !wasSuspended {
		d.Membership.Suspend(false, d.cluster)
	}
	// One that the cluster refuses has nobody to tell.
	if slices.Contains(d.Directory.Admitted(), d.cluster) {
		for _, notice := range d.Directory.Settle(ctx, repository.Mark{}) {
			if notice.Cluster == d.cluster {
				return fmt.Errorf("its suspension is not committed (%s); see clusq status, and try again", notice.Text)
			}
		}
	}
	d.say("Suspended from cluster %s.", d.cluster)
	if err := d.drain(ctx); err != nil {
		return err
	}
	if err := d.awaitSenders(ctx); err != nil {
		return err
	}
	return d.awaitHeld(ctx)
}

// awaitHeld waits for the cluster's queues to take what has arrived for them, since no get would find that.
func (d *departure) awaitHeld(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	for queues := d.localQueues(); ; {
		held := d.Delivery.Held()
		at := slices.IndexFunc(held, func(h transmit.Held) bool {
			return h.Cause != nil && h.To.Manager == "" && slices.Contains(queues, h.To.Queue)
		})
		if at < 0 {
			return nil
		}
		if !wake.Sleep(ctx, poll) {
			return errors.New(held[at].Problem())
		}
	}
}

// drain waits for the messages to members that no other cluster shares.
func (d *departure) drain(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	var said time.Time
	for {
		var waiting []string
		for lane, count := range d.Outbox.Busy() {
			if lane.Queue == "" && !d.reachableOtherwise(lane.Key) {
				waiting = append(waiting, fmt.Sprintf("%d for %s on channel %s", count, lane.Partner, lane.Channel))
			}
		}
		if len(waiting) == 0 {
			d.say("No message waits to be sent.")
			return nil
		}
		list := strings.Join(slices.Sorted(slices.Values(waiting)), ", ")
		if time.Since(said) > 2*time.Second {
			said = time.Now()
			d.say("Waiting for messages to go: %s.", list)
		}
		if !wake.Sleep(ctx, poll) {
			return fmt.Errorf("messages would be stranded: %s; see why with clusq status, then try again, or allow more time with --wait", list)
		}
	}
}

func (d *departure) reachableOtherwise(key channel.Key) bool {
	return slices.ContainsFunc(d.Directory.Partner(key.Partner), func(record repository.Record) bool {
		return record.Cluster != d.cluster && len(record.Member.GetReceivers()) > 0
	})
}

func (d *departure) localQueues() (names []string) {
	for _, q := range d.Catalog.Match(object.Queues, "*") {
		if slices.Contains(d.Membership.ClustersOf(q), d.cluster) {
			names = append(names, q.Name)
		}
	}
	return names
}

// withdraw takes the cluster's name out of the queue manager and its channels. The CLUSRCVR
// stays defined, so that members can still deliver what they have already accepted.
func (d *departure) withdraw() error {
	for _, definition := range slices.Concat([]*object.Definition{d.Catalog.Manager()}, d.Membership.Channels(object.ClusterReceiver), d.Membership.Channels(object.ClusterSender)) {
		if !slices.Contains(d.Membership.ClustersOf(definition), d.cluster) {
			continue
		}
		single, list := object.Cluster, object.ClusterList
		if definition.Type == object.Manager {
			single, list = object.Repository, object.RepositoryList
		}
		value := object.Text(single, "")
		if namelist := d.Catalog.Get(object.Namelists, definition.Text(list)); namelist != nil {
			definition = namelist
			value = object.List(object.Names, slices.DeleteFunc(slices.Clone(namelist.List(object.Names)), func(item string) bool { return item == d.cluster })...)
		}
		err := d.Catalog.Edit(definition.Type.Family, definition.Name, func(before *object.Definition) (catalog.Change, error) {
			if before == nil {
				return catalog.Change{}, nil
			}
			return catalog.Change{After: before.With(before.Name, value)}, nil
		})
		if err != nil {
			return err
		}
		d.say("Took %s out of %v.", d.cluster, definition)
	}
	return nil
}

// finish waits until the directory has let go of the cluster, and nothing more arrives.
func (d *departure) finish(ctx context.Context) error {
	const commitPatience = 10 * time.Second
	ctx, cancel := context.WithTimeout(ctx, max(d.patience, commitPatience))
	defer cancel()
	for slices.ContainsFunc(d.Directory.Reports(), func(r repository.Report) bool { return r.Status.GetName() == d.cluster }) {
		if !wake.Sleep(ctx, poll) {
			return errors.New("the repositories have not confirmed that, or messages still wait to be sent")
		}
	}
	for before, now := int64(-1), d.arrivals(); before != now; before, now = now, d.arrivals() {
		if !wake.Sleep(ctx, quiet) {
			return errors.New("messages still arrive")
		}
	}
	return nil
}

// arrivals counts the messages received on channels that are now in no cluster.
func (d *departure) arrivals() (count int64) {
	for _, status := range d.Channels.Status() {
		if c := d.Catalog.Get(object.Channels, status.GetName()); c != nil && c.Type == object.ClusterReceiver && !status.GetSender() && len(d.Membership.ClustersOf(c)) == 0 {
			count += status.GetMessages()
		}
	}
	return count
}
