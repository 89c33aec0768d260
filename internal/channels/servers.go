package channels

import (
	"slices"
	"sync/atomic"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
)

// servers has the SDR and SVR channels of each transmission queue, in order of preference. It is safe for concurrent use.
type servers struct {
	byQueue atomic.Pointer[map[string][]string]
}

// sends is true of the channels that have a transmission queue of their own. d may be nil.
func sends(d *object.Definition) bool {
	return d != nil && !d.IsTemplate() && (d.Type == object.Sender || d.Type == object.Server)
}

// read prefers the channel that a queue's TRIGDATA names, and then those that can call.
func (s *servers) read(definitions *catalog.Catalog) {
	byQueue := map[string][]string{}
	all := slices.DeleteFunc(definitions.Match(object.Channels, "*"), func(d *object.Definition) bool { return !sends(d) })
	rank := func(d *object.Definition) int {
		if q := definitions.Get(object.Queues, d.Text(object.Transmission)); q != nil && q.Text(object.TriggerData) == d.Name {
			return 0
		} else if d.Text(object.ConnectionName) != "" {
			return 1
		}
		return 2
	}
	slices.SortStableFunc(all, func(a, b *object.Definition) int { return rank(a) - rank(b) })
	for _, d := range all {
		byQueue[d.Text(object.Transmission)] = append(byQueue[d.Text(object.Transmission)], d.Name)
	}
	s.byQueue.Store(&byQueue)
}

// keyOf returns the channel that serves a lane: of several, one that is active already, or else the first that is not stopped.
func (c *Channels) keyOf(lane transmit.Lane) (key channel.Key, found bool) {
	if lane.Queue == "" {
		return lane.Key, true
	}
	for _, channelName := range (*c.servers.byQueue.Load())[lane.Queue] {
		other := channel.Key{Channel: channelName}
		if isActive(c.Condition(other).State) {
			return other, true
		}
		if !found || c.stops.has(key) && !c.stops.has(other) {
			key, found = other, true
		}
	}
	return key, found
}

// laneOf is the inverse of keyOf.
func (c *Channels) laneOf(key channel.Key) transmit.Lane {
	if d := c.config.Catalog.Get(object.Channels, key.Channel); key.Partner == "" && sends(d) {
		return transmit.Lane{Queue: d.Text(object.Transmission)}
	}
	return transmit.Lane{Key: key}
}

// calls is false of a SVR that waits to be called.
func (c *Channels) calls(channelName string) bool {
	d := c.config.Catalog.Get(object.Channels, channelName)
	return d != nil && d.Text(object.ConnectionName) != ""
}

func (c *Channels) hasWork(key channel.Key) bool { return c.config.Outbox.Waiting(c.laneOf(key)) > 0 }
