package channels

import (
	"cmp"
	"fmt"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// gate implements transmit.Gate. Its errors are read at the other end.
func (c *Channels) gate(offer *peerv1.Offer) (*peerv1.Terms, error) {
	own, channelName, clustered := c.config.Name, offer.GetChannel(), offer.GetReceiverQmid() != ""
	if clustered && offer.GetReceiverQmid() != c.config.QMID {
		return nil, fmt.Errorf("the queue manager there is %s, not %.128s", c.config.QMID, offer.GetReceiverQmid())
	}
	if err := c.checkMayRun(channel.Key{Partner: offer.GetSenderName(), Channel: channelName}); err != nil {
		return nil, err
	}
	d := c.config.Catalog.Get(object.Channels, channelName)
	if d == nil && !clustered {
		if err := c.config.Catalog.CheckChannel(nil); err != nil && c.config.Catalog.Manager().On(object.AutoDefinition) {
			return nil, err
		}
		d = c.autoDefine(offer)
	}
	switch {
	case clustered && (d == nil || d.IsTemplate() || d.Type != object.ClusterReceiver):
		return nil, fmt.Errorf("%s has no CLUSRCVR channel %s; define it there", own, channelName)
	case d == nil || d.IsTemplate():
		return nil, fmt.Errorf("%s has no channel %s; run DEFINE CHANNEL(%s) CHLTYPE(RCVR) there", own, channelName, name.Quote(channelName))
	case !clustered && d.Type != object.Receiver && d.Type != object.Requester:
		return nil, fmt.Errorf("channel %s is a %s at %s; a SDR or SVR needs a RCVR or RQSTR of its name", channelName, d.Type.Keyword, own)
	case c.config.Store.LowOnSpace():
		return nil, fmt.Errorf("the disk of %s is nearly full; free some space there", own)
	}
	return c.receivingTerms(d), cmp.Or(c.config.Catalog.CheckChannel(d), c.config.Membership.CheckNotForced(channelName))
}

// receivingTerms takes no longer body than the queue manager does, whatever the channel allows.
func (c *Channels) receivingTerms(d *object.Definition) *peerv1.Terms {
	terms, limit := termsOf(d), uint32(c.config.Catalog.Manager().Int(object.MaxMessageLength))
	terms.MaxBodyBytes = min(cmp.Or(terms.GetMaxBodyBytes(), limit), limit)
	return terms
}

func (c *Channels) checkMayRun(key channel.Key) error {
	switch {
	case c.config.Offline:
		return errOffline
	case c.closing.Load():
		return fmt.Errorf("%s is stopping", c.config.Name)
	case c.stops.has(key):
		return fmt.Errorf("the channel is stopped at %s; run START CHANNEL(%s) there", c.config.Name, name.Quote(key.Channel))
	}
	return nil
}

// autoDefine returns nil unless CHAD lets it make a receiver. A ping makes none.
func (c *Channels) autoDefine(offer *peerv1.Offer) *object.Definition {
	model := c.config.Catalog.Get(object.Channels, object.AutoReceiver)
	if !c.config.Catalog.Manager().On(object.AutoDefinition) || model == nil {
		return nil
	}
	made := model.With(offer.GetChannel(), object.Text(object.Description, "Defined automatically"))
	if offer.GetPing() {
		return made
	}
	err := c.config.Catalog.Edit(object.Channels, made.Name, func(before *object.Definition) (catalog.Change, error) {
		return catalog.Change{After: cmp.Or(before, made)}, nil
	})
	if err != nil {
		c.undefinable.Set(c.config.Log, fmt.Sprintf("channel %s cannot be defined automatically: %v", made.Name, err))
		return nil
	}
	c.config.Log.Info("a channel is defined automatically", "channel", made.Name, "partner", offer.GetSenderName())
	return c.config.Catalog.Get(object.Channels, made.Name)
}

// answer takes a requester's call. A SDR calls back, and so sends only to the address that it has been given.
func (c *Channels) answer(channelName string) (callBack bool, err error) {
	if err := name.Check(channelName, name.MaxChannelLength); err != nil {
		return false, err
	}
	if _, err := c.definedRoute(channelName); err != nil {
		return false, err
	}
	d := c.config.Catalog.Get(object.Channels, channelName)
	return d != nil && d.Type == object.Sender, c.checkMayRun(channel.Key{Channel: channelName})
}
