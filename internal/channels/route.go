package channels

import (
	"context"
	"fmt"
	"time"

	"github.com/clusq/clusq/internal/object"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport/channel"
)

// Settings returns an advertised receiver as a definition, with defaults for what it leaves out.
func Settings(receiver *peerv1.Receiver) *object.Definition {
	return object.New(object.ClusterReceiver, receiver.GetChannel(), receiver.GetAttributes()...)
}

// route follows the partner's name, so that messages reach one that has moved or been recreated.
func (c *Channels) route(ctx context.Context, key channel.Key) (channel.Route, error) {
	route, advertised := routeAmong(c.config.Directory.Partner(key.Partner), key.Channel)
	if !advertised {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, _ = c.config.Directory.FindManager(ctx, key.Partner) // It fills the cache, if it can.
		route, _ = routeAmong(c.config.Directory.Partner(key.Partner), key.Channel)
	}
	if route.QMID == "" {
		return route, fmt.Errorf("no cluster of %s has a member %s; its messages wait until one of that name joins", c.config.Name, key.Partner)
	}
	return route, nil
}

// routeAmong falls back on the last address of a partner that no longer advertises the
// channel: it still takes what was already on its way, as long as the channel is defined.
func routeAmong(records []repository.Record, channelName string) (route channel.Route, advertised bool) {
	var fallback *peerv1.Member
	for _, record := range records {
		member := record.Member
		for _, receiver := range member.GetReceivers() {
			if receiver.GetChannel() == channelName {
				return newRoute(member, receiver), true
			}
		}
		if len(fallback.GetReceivers()) == 0 && (len(member.GetReceivers()) > 0 || member.GetVersion().GetIncarnation() > fallback.GetVersion().GetIncarnation()) {
			fallback = member
		}
	}
	return newRoute(fallback, &peerv1.Receiver{Addresses: fallback.GetAddresses()}), false
}

func newRoute(member *peerv1.Member, receiver *peerv1.Receiver) channel.Route {
	d := Settings(receiver)
	return channel.Route{
		QMID: member.GetQmid(), Addresses: receiver.GetAddresses(),
		BatchMessages: max(1, d.Int(object.BatchSize)), BatchBytes: d.Int(object.BatchLimit) << 10,
		IdleLimit: time.Duration(d.Int(object.DisconnectAfter)) * time.Second, RetryLimit: time.Duration(d.Int(object.ShortRetryTimer)) * time.Second,
	}
}
