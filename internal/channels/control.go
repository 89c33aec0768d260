package channels

import (
	"context"
	"net"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/transport/channel"
)

// named is the channels of one name. That may be a definition here and a CLUSRCVR elsewhere too.
type named struct {
	name       string
	definition *object.Definition // May be nil.
	senders    []channel.Key
}

func (n named) is(t *object.Type) bool { return n.definition != nil && n.definition.Type == t }

// find fails if there is no channel of that name at all.
func (c *Channels) find(channelName string) (named, error) {
	n := named{name: channelName, definition: c.config.Catalog.Get(object.Channels, channelName)}
	if sends(n.definition) {
		n.senders = []channel.Key{{Channel: channelName}}
	}
	known := c.config.Catalog.Names(object.Channels)
	consider := func(key channel.Key) {
		known = append(known, key.Channel)
		if key.Channel == channelName && key.Partner != "" && key.Partner != c.config.Name && !slices.Contains(n.senders, key) {
			n.senders = append(n.senders, key)
		}
	}
	for _, record := range c.config.Directory.Members() {
		for _, receiver := range record.Member.GetReceivers() {
			consider(channel.Key{Partner: record.Member.GetName(), Channel: receiver.GetChannel()})
		}
	}
	for lane := range c.config.Outbox.Busy() {
		consider(lane.Key)
	}
	for _, key := range c.stops.all() {
		known = append(known, key.Channel)
	}
	if !slices.Contains(known, channelName) {
		return n, reason.Errorf(reason.UnknownObject, "channel %s not found%s", channelName, name.Suggest(channelName, slices.Values(known)))
	}
	return n, nil
}

// Start lifts a stop, and has a channel that can call its partner do so now.
func (c *Channels) Start(channelName string) error {
	c.commanding.Lock()
	defer c.commanding.Unlock()
	n, err := c.find(channelName)
	switch {
	case err != nil:
		return err
	case c.config.Offline && !n.is(object.ServerConnection):
		return reason.Errorf(reason.CommandFailed, "no channel starts on %s, because %v", c.config.Name, errOffline)
	case n.definition != nil && n.definition.IsTemplate() && !n.is(object.ServerConnection) && !c.Stopped(channelName):
		return reason.Errorf(reason.CommandFailed, "%s only gives its attributes to new channels; define one, and start that", channelName)
	}
	c.stops.lift(channel.Key{Channel: channelName})
	if err := c.config.Catalog.CheckChannel(n.definition); err != nil {
		return reason.Errorf(reason.ChannelNotAvailable, "channel %s cannot start: %v", channelName, err)
	}
	if sends(n.definition) {
		if _, err := c.definedRoute(channelName); err != nil {
			return reason.Errorf(reason.CommandFailed, "channel %s cannot start: %v", channelName, err)
		}
	}
	if n.is(object.Requester) {
		c.requesters.start(channelName, func() []string {
			if d := c.config.Catalog.Get(object.Channels, channelName); d != nil && c.config.Catalog.CheckChannel(d) == nil {
				return c.config.Membership.Addresses(d)
			}
			return nil
		})
	}
	for _, key := range n.senders {
		c.senders.Start(key)
	}
	c.senders.Nudge(func(key channel.Key) bool { return key.Channel == channelName })
	return nil
}

// Offline reports whether every channel is kept from running.
func (c *Channels) Offline() bool { return c.config.Offline }

// Stopping is how STOP CHANNEL ends the channels of a name.
type Stopping struct {
	// Force does not wait for the batches that are on their way.
	Force bool
	// Inactive lets them start again by themselves. Otherwise they stay stopped, over restarts too, until Start.
	Inactive bool
	// Partner or Address, which is HOST or HOST(PORT), limits it to some of them.
	Partner, Address string
}

// Stop returns once no new message can cross the channels.
func (c *Channels) Stop(ctx context.Context, channelName string, how Stopping) error {
	c.commanding.Lock()
	defer c.commanding.Unlock()
	n, err := c.find(channelName)
	if err != nil {
		return err
	}
	chosen, err := c.narrow(n, how)
	if err != nil {
		return err
	}
	for _, key := range chosen {
		if how.Inactive {
			c.stops.lift(key)
		} else {
			c.stops.add(key)
		}
	}
	match := func(key channel.Key) bool {
		return slices.Contains(chosen, key) || slices.Contains(chosen, channel.Key{Channel: key.Channel})
	}
	c.config.Log.Info("an administrator stops a channel", "channel", channelName, "force", how.Force, "inactive", how.Inactive)
	settling, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	if how.Force {
		cancel()
	}
	c.receivers.End(settling, match)
	c.requesters.end(channelName)
	return c.senders.End(ctx, match, channel.Ending{Force: how.Force, Rest: how.Inactive})
}

// IsAt reports whether HOST:PORT is covered by a CONNAME, which is HOST(PORT), HOST, or blank for all.
func IsAt(address, connectionName string) bool {
	wantedHost, wantedPort, _ := strings.Cut(strings.TrimSuffix(connectionName, ")"), "(")
	host, port, _ := net.SplitHostPort(address)
	return connectionName == "" || host == wantedHost && (wantedPort == "" || port == wantedPort)
}

func (c *Channels) narrow(n named, how Stopping) (chosen []channel.Key, err error) {
	if how.Partner == "" && how.Address == "" {
		return []channel.Key{{Channel: n.name}}, nil
	}
	for _, status := range c.Status() {
		if status.GetName() != n.name || how.Partner != "" && how.Partner != status.GetPartner() || !IsAt(status.GetAddress(), how.Address) {
			continue
		}
		key := channel.Key{Partner: status.GetPartner(), Channel: n.name}
		if status.GetSender() && sends(n.definition) {
			key.Partner = ""
		}
		chosen = append(chosen, key)
	}
	if len(chosen) == 0 {
		return nil, reason.Errorf(reason.NoChannelStatus, "no channel %s is active with that partner; DISPLAY CHSTATUS(%s) lists those that are", n.name, name.Quote(n.name))
	}
	return chosen, nil
}

// Ping asks the partners of a sending channel whether they would accept it, and returns their names.
func (c *Channels) Ping(ctx context.Context, channelName string, bytes int) (partners []string, err error) {
	n, err := c.find(channelName)
	switch {
	case err != nil:
		return nil, err
	case c.config.Offline:
		return nil, reason.Errorf(reason.CommandFailed, "%s dials nobody, because %v", c.config.Name, errOffline)
	case len(n.senders) == 0:
		return nil, c.notSending(n, "pinged")
	}
	for _, key := range n.senders {
		partner, err := c.senders.Ping(ctx, key, bytes)
		if err != nil {
			return nil, reason.Errorf(reason.ChannelNotAvailable, "channel %s does not answer the ping: %v", channelName, err)
		}
		partners = append(partners, partner)
	}
	return partners, nil
}

func (c *Channels) notSending(n named, done string) error {
	for _, m := range c.Manual() {
		if m.Channel == n.name && m.Problem != "" {
			return reason.Errorf(reason.ChannelNotAvailable, "channel %s cannot be %s: %s", n.name, done, m.Problem)
		}
	}
	return reason.Errorf(reason.CommandFailed, "channel %s sends no messages from here, and so cannot be %s; run the command at its sending end", n.name, done)
}

// Reset has a channel display its next message under the given number.
func (c *Channels) Reset(channelName string, next uint64) error {
	c.commanding.Lock()
	defer c.commanding.Unlock()
	n, err := c.find(channelName)
	if err != nil {
		return err
	}
	if n.is(object.ServerConnection) {
		return reason.Errorf(reason.CommandFailed, "channel %s is a SVRCONN, which numbers no messages", channelName)
	}
	c.inbox.Reset(channelName, next)
	if len(n.senders) > 0 || n.is(object.ClusterSender) {
		c.config.Outbox.Reset(channelName, next)
	}
	return nil
}
