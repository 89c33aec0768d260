// Package channels runs a queue manager's cluster channels: it finds where each leads,
// starts those that an administrator has defined, and keeps which are stopped.
package channels

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/membership"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/nameset"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport/channel"
)

// Config is what Channels needs.
type Config struct {
	Name, QMID string
	Store      *store.Store
	Catalog    *catalog.Catalog
	Queues     *queue.Set
	Outbox     *transmit.Outbox
	Delivery   *transmit.Delivery
	Directory  *repository.Directory
	Membership *membership.Membership
	Dial       func(ctx context.Context, address string) (*grpc.ClientConn, error)
	// Offline keeps every channel from running.
	Offline bool
	Log     *slog.Logger
}

// Channels is safe for concurrent use.
type Channels struct {
	config    Config
	stopped   *nameset.Set
	answered  *nameset.Set // The ids of manual senders.
	inbox     *transmit.Inbox
	senders   *channel.Senders
	receivers *channel.Receivers

	news   wake.Bell
	stop   context.CancelFunc
	keeper sync.WaitGroup
}

var errOffline = errors.New("it runs with --no-channels")

// Open starts nothing yet. Call it before the catalog is shared.
func Open(config Config) (_ *Channels, err error) {
	c := &Channels{config: config, news: wake.NewBell(), stop: func() {}}
	if c.stopped, err = nameset.Open(config.Store, "stopped-channels"); err != nil {
		return nil, err
	}
	if c.answered, err = nameset.Open(config.Store, "answered-senders"); err != nil {
		return nil, err
	}
	if c.inbox, err = transmit.OpenInbox(config.Store, config.QMID, config.Delivery, c.gate); err != nil {
		return nil, err
	}
	c.receivers = channel.NewReceivers(c.inbox, c.announce)
	c.senders = channel.NewSenders(channel.Config{
		Name: config.Name, QMID: config.QMID, Outbox: config.Outbox, Route: c.route, Dial: config.Dial, Stopped: c.stopped.Has, OnEvent: c.announce, Log: config.Log,
	})
	config.Catalog.Observe(func(change catalog.Change) {
		if change.After == nil && change.Before.Type.Family == object.Channels {
			c.setStopped(change.Before.Name, false)
		}
	})
	return c, nil
}

// Register serves the channels that other queue managers open.
func (c *Channels) Register(registrar grpc.ServiceRegistrar) {
	peerv1.RegisterChannelServiceServer(registrar, c.receivers)
}

// Run lets sending channels start.
func (c *Channels) Run() {
	if c.config.Offline {
		return
	}
	c.config.Outbox.OnWork(c.senders.Start)
	ctx, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.keeper.Go(func() { c.startManual(ctx) })
}

// Close ends the sending channels.
func (c *Channels) Close() {
	c.stop()
	c.keeper.Wait()
	c.senders.Close()
}

// Review says that definitions or suspensions have changed.
func (c *Channels) Review() {
	c.news.Ring()
	c.inbox.Review()
}

// Nudge says that a member has changed or come back. It does not block.
func (c *Channels) Nudge(member string) {
	c.senders.Nudge(member)
	c.news.Ring()
}

func (c *Channels) gate(channelName string) error {
	switch {
	case c.config.Offline:
		return errOffline
	case c.stopped.Has(channelName):
		return fmt.Errorf("the channel is stopped at %s; run START CHANNEL(%s) there", c.config.Name, name.Quote(channelName))
	}
	return c.config.Membership.CheckNotForced(channelName)
}

// Stopped reports whether an administrator has stopped the channels of a name.
func (c *Channels) Stopped(channelName string) bool { return c.stopped.Has(channelName) }

// Condition returns a sending channel's state, and when it last heard from its partner.
func (c *Channels) Condition(key channel.Key) (clusqv1.ChannelState, time.Time) {
	state, heard := c.senders.Condition(key)
	if c.stopped.Has(key.Channel) {
		state = clusqv1.ChannelState_CHANNEL_STATE_STOPPED
	}
	return state, heard
}

// Status describes each channel that is not inactive, by name.
func (c *Channels) Status() []*clusqv1.ChannelStatus {
	all := append(c.senders.Status(), c.receivers.Status()...)
	shown := map[string]bool{}
	for _, status := range all {
		shown[status.GetName()] = true
	}
	for _, stopped := range c.stopped.All() {
		if d := c.config.Catalog.Get(object.Channels, stopped); !shown[stopped] {
			shown[stopped] = true
			all = append(all, &clusqv1.ChannelStatus{Name: stopped, Sender: d == nil || d.Type == object.ClusterSender, State: clusqv1.ChannelState_CHANNEL_STATE_STOPPED})
		}
	}
	for _, m := range c.Manual() {
		if (m.Unanswered || m.Misnamed) && !shown[m.Channel] && !c.config.Offline {
			all = append(all, &clusqv1.ChannelStatus{Name: m.Channel, Sender: true, Address: m.Addresses[0], State: clusqv1.ChannelState_CHANNEL_STATE_RETRYING, LastError: m.Problem})
		}
	}
	slices.SortFunc(all, func(a, b *clusqv1.ChannelStatus) int {
		return cmp.Or(cmp.Compare(a.GetName(), b.GetName()), cmp.Compare(a.GetPartner(), b.GetPartner()))
	})
	return all
}

// find returns the sending channels of a name. It fails if there is no channel of that name at all.
func (c *Channels) find(channelName string) (keys []channel.Key, err error) {
	known := c.config.Catalog.Names(object.Channels)
	consider := func(key channel.Key) {
		if known = append(known, key.Channel); key.Channel == channelName && key.Partner != c.config.Name && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	for _, record := range c.config.Directory.Members() {
		for _, receiver := range record.Member.GetReceivers() {
			consider(channel.Key{Partner: record.Member.GetName(), Channel: receiver.GetChannel()})
		}
	}
	for key := range c.config.Outbox.Backlogs() {
		consider(key)
	}
	if !slices.Contains(known, channelName) && !c.stopped.Has(channelName) {
		return nil, reason.Errorf(reason.UnknownObject, "channel %s not found%s", channelName, name.Suggest(channelName, slices.Values(known)))
	}
	return keys, nil
}

func (c *Channels) setStopped(channelName string, stopped bool) {
	c.stopped.Put(stopped, channelName)
	c.senders.Nudge(channelName)
	c.inbox.Review()
}

// Stop keeps the channels of a name from running, over restarts too, until Start.
func (c *Channels) Stop(ctx context.Context, channelName string) error {
	keys, err := c.find(channelName)
	if err != nil {
		return err
	}
	c.setStopped(channelName, true)
	// Once the command has returned, no new message may leave.
	const poll = 5 * time.Millisecond
	for slices.ContainsFunc(keys, c.running) {
		if !wake.Sleep(ctx, poll) {
			return ctx.Err()
		}
	}
	return nil
}

func (c *Channels) running(key channel.Key) bool {
	state, _ := c.senders.Condition(key)
	return state == clusqv1.ChannelState_CHANNEL_STATE_RUNNING && c.stopped.Has(key.Channel)
}

// Start lifts a stop, and has a sending channel connect now.
func (c *Channels) Start(channelName string) error {
	keys, err := c.find(channelName)
	if err != nil {
		return err
	}
	if d := c.config.Catalog.Get(object.Channels, channelName); c.config.Offline && (d == nil || d.Type != object.ServerConnection) {
		return reason.Errorf(reason.CommandFailed, "no channel starts on %s, because %v", c.config.Name, errOffline)
	}
	c.setStopped(channelName, false)
	for _, key := range keys {
		c.senders.Start(key)
	}
	return nil
}

// Resolve settles a channel's messages in doubt by an administrator's word, and counts them.
func (c *Channels) Resolve(channelName string, arrived bool) (count int, err error) {
	keys, err := c.find(channelName)
	if err != nil {
		return 0, err
	}
	keys = slices.DeleteFunc(keys, func(key channel.Key) bool { return c.config.Outbox.Backlog(key).InDoubt == 0 })
	if len(keys) == 0 {
		return 0, reason.Errorf(reason.CommandFailed, "channel %s has no message in doubt, so there is nothing to resolve", channelName)
	}
	for _, key := range keys {
		count += c.config.Outbox.Resolve(key, arrived)
	}
	c.senders.Nudge(channelName)
	return count, nil
}

// Problems lists the channels that hold up messages, or that are defined to no effect.
func (c *Channels) Problems() (problems []string) {
	for _, m := range c.Manual() {
		if m.Misnamed {
			problems = append(problems, m.Problem)
		}
	}
	for _, status := range c.Status() {
		if status.GetInDoubt() > 0 && status.GetState() == clusqv1.ChannelState_CHANNEL_STATE_RUNNING {
			problems = append(problems, fmt.Sprintf("%d messages on channel %s were sent to an earlier %s, and may have arrived; send them again with RESOLVE CHANNEL(%s) ACTION(BACKOUT), or discard them with ACTION(COMMIT)",
				status.GetInDoubt(), status.GetName(), status.GetPartner(), name.Quote(status.GetName())))
		} else if status.GetWaiting() > 0 && status.GetLastError() != "" {
			problems = append(problems, fmt.Sprintf("%d messages wait: %s", status.GetWaiting(), strings.TrimSpace(status.GetLastError())))
		}
	}
	return problems
}
