package channels

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository"
)

// Settings returns an advertised receiver as a definition, with defaults for what it leaves out.
func Settings(receiver *peerv1.Receiver) *object.Definition {
	return object.New(object.ClusterReceiver, receiver.GetChannel(), receiver.GetAttributes()...)
}

func (c *Channels) route(ctx context.Context, key channel.Key) (channel.Route, error) {
	if key.Partner == "" {
		return c.definedRoute(key.Channel)
	}
	return c.clusterRoute(ctx, key)
}

func (c *Channels) definedRoute(channelName string) (route channel.Route, err error) {
	d := c.config.Catalog.Get(object.Channels, channelName)
	if !sends(d) {
		return route, fmt.Errorf("%s has no SDR or SVR channel %s", c.config.Name, channelName)
	}
	if err := c.config.Catalog.CheckChannel(d); err != nil {
		return route, err
	}
	queueName := d.Text(object.Transmission)
	switch q := c.config.Catalog.Get(object.Queues, queueName); {
	case !q.IsTransmissionQueue():
		return route, fmt.Errorf("its XMITQ, %s, is not a transmission queue; run DEFINE QLOCAL(%s) USAGE(XMITQ)", queueName, name.Quote(queueName))
	case q.Text(object.ClusterChannels) != "":
		return route, fmt.Errorf("its XMITQ, %s, is for cluster channels; blank that queue's CLCHNAME, or name another", queueName)
	case !q.On(object.Get):
		return route, fmt.Errorf("its XMITQ, %s, has GET(DISABLED); run ALTER QLOCAL(%s) GET(ENABLED)", queueName, name.Quote(queueName))
	}
	route = newRoute(d)
	if c.calls(channelName) {
		route.Addresses = c.config.Membership.Addresses(d)
	}
	route.Queue = queueName
	return route, nil
}

// clusterRoute follows the partner's name, so that messages reach one that has moved or been recreated.
func (c *Channels) clusterRoute(ctx context.Context, key channel.Key) (channel.Route, error) {
	if err := cmp.Or(c.config.Catalog.CheckChannel(nil), c.config.Catalog.CheckChannel(c.config.Catalog.Get(object.Channels, key.Channel))); err != nil {
		return channel.Route{}, err
	}
	if q := c.config.Outbox.Provide(c.laneOf(key)); q != nil && !q.On(object.Get) {
		return channel.Route{}, fmt.Errorf("its transmission queue has GET(DISABLED); run ALTER QLOCAL(%s) GET(ENABLED)", name.Quote(q.Name))
	}
	route, advertised := routeAmong(c.config.Directory.Partner(key.Partner), key.Channel)
	if !advertised {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, _ = c.config.Directory.FindManager(ctx, key.Partner) // It fills the cache, if it can.
		route, _ = routeAmong(c.config.Directory.Partner(key.Partner), key.Channel)
	}
	if route.QMID == "" || len(route.Addresses) == 0 {
		return channel.Route{}, fmt.Errorf("no cluster of %s has a member %s; its messages wait until one of that name joins", c.config.Name, key.Partner)
	}
	return route, nil
}

// routeAmong falls back on the last address of a partner that no longer advertises the
// channel: it still takes what was already on its way, as long as the channel is defined.
func routeAmong(records []repository.Record, channelName string) (route channel.Route, advertised bool) {
	routeTo := func(member *peerv1.Member, receiver *peerv1.Receiver) channel.Route {
		route := newRoute(Settings(receiver))
		route.QMID, route.Addresses = member.GetQmid(), receiver.GetAddresses()
		return route
	}
	var fallback *peerv1.Member
	for _, record := range records {
		member := record.Member
		for _, receiver := range member.GetReceivers() {
			if receiver.GetChannel() == channelName {
				return routeTo(member, receiver), true
			}
		}
		if len(member.GetReceivers())+len(member.GetAddresses()) == 0 {
			continue // It has withdrawn without having held the name.
		}
		if len(fallback.GetReceivers()) == 0 && (len(member.GetReceivers()) > 0 || member.GetVersion().GetIncarnation() > fallback.GetVersion().GetIncarnation()) {
			fallback = member
		}
	}
	return routeTo(fallback, &peerv1.Receiver{Addresses: fallback.GetAddresses()}), false
}

func newRoute(d *object.Definition) channel.Route {
	in := func(unit time.Duration, keyword object.Keyword) time.Duration {
		return time.Duration(d.Int(keyword)) * unit
	}
	return channel.Route{
		Terms: termsOf(d), BatchBytes: d.Int(object.BatchLimit) << 10, UseDeadLetters: d.On(object.UseDeadLetters),
		BatchInterval: in(time.Millisecond, object.BatchInterval), BatchHeartbeat: in(time.Millisecond, object.BatchHeartbeat), IdleLimit: in(time.Second, object.DisconnectAfter),
		ShortRetries: protocol.Phase{Count: d.Int(object.ShortRetries), Interval: in(time.Second, object.ShortRetryTimer)},
		LongRetries:  protocol.Phase{Count: d.Int(object.LongRetries), Interval: in(time.Second, object.LongRetryTimer)},
	}
}

func termsOf(d *object.Definition) *peerv1.Terms {
	terms := &peerv1.Terms{
		BatchMessages: uint32(d.Int(object.BatchSize)), HeartbeatSeconds: uint32(d.Int(object.Heartbeat)),
		MaxBodyBytes: uint32(d.Int(object.MaxMessageLength)), Fast: d.Text(object.FastMessages) == "FAST",
	}
	for _, word := range d.List(object.Compression) {
		words := []string{word}
		if word == "ANY" {
			words = []string{"LZ4FAST", "LZ4HIGH", "ZLIBFAST", "ZLIBHIGH", "RLE", "NONE"}
		}
		for _, word := range words { // NONE has no name in the protocol, and so is 0.
			terms.Compressions = append(terms.Compressions, peerv1.Compression(peerv1.Compression_value["COMPRESSION_"+word]))
		}
	}
	return terms
}
