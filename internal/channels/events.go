package channels

import (
	"time"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/queue"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
)

type channelEvent struct {
	Event   string    `json:"event"`
	Reason  int       `json:"reason"`
	Time    time.Time `json:"time"`
	Manager string    `json:"qmgr"`
	Channel string    `json:"channel"`
	Partner string    `json:"partner"`
	Cause   string    `json:"cause,omitempty"`
}

func (c *Channels) announce(e channel.Event) {
	event := channelEvent{"CHANNEL_STARTED", 2282, time.Now().UTC(), c.config.Name, e.Channel, e.Partner, e.Failure}
	if !e.Running {
		event.Event, event.Reason = "CHANNEL_STOPPED", 2283
		if c.stops.has(e.Key) {
			event.Event, event.Reason, event.Cause = "CHANNEL_STOPPED_BY_USER", 2279, "STOP CHANNEL"
		}
	}
	if wanted := c.config.Catalog.Manager().Text(object.ChannelEvents); wanted == "ENABLED" || wanted == "EXCEPTION" && event.Cause != "" {
		c.config.Store.Update(func(tx *store.Tx) {
			queue.Announce(c.config.Queues, tx, object.ChannelEventQueue, queue.EventFormat, event)
		})
	}
}
