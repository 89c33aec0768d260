package channels

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func isConnected(state clusqv1.ChannelState) bool {
	return state == clusqv1.ChannelState_CHANNEL_STATE_RUNNING || state == clusqv1.ChannelState_CHANNEL_STATE_STOPPING
}

func isActive(state clusqv1.ChannelState) bool {
	return state != clusqv1.ChannelState_CHANNEL_STATE_INACTIVE && state != clusqv1.ChannelState_CHANNEL_STATE_STOPPED
}

func byName(a, b *clusqv1.ChannelStatus) int {
	return cmp.Or(cmp.Compare(a.GetName(), b.GetName()), cmp.Compare(a.GetPartner(), b.GetPartner()))
}

// Status describes each channel that is not inactive, by name.
func (c *Channels) Status() []*clusqv1.ChannelStatus {
	all := slices.Concat(c.sendingStatus(), c.receivingStatus())
	for _, m := range c.Manual() {
		if (m.Unanswered || m.Misnamed) && !c.config.Offline && !slices.ContainsFunc(all, func(s *clusqv1.ChannelStatus) bool { return s.GetName() == m.Channel }) {
			all = append(all, &clusqv1.ChannelStatus{
				Name: m.Channel, Sender: true, Type: object.ClusterSender.Keyword, TransmissionQueue: object.ClusterTransmissionQueue,
				Address: m.Addresses[0], State: clusqv1.ChannelState_CHANNEL_STATE_RETRYING, LastError: m.Problem,
			})
		}
	}
	slices.SortFunc(all, byName)
	return all
}

// stoppedSenders returns the sending channels that a stop covers.
func (c *Channels) stoppedSenders(stop channel.Key) []channel.Key {
	n, _ := c.find(stop.Channel) // It knows every stopped name.
	if len(n.senders) == 0 && (n.definition == nil || n.is(object.ClusterSender)) {
		return []channel.Key{stop}
	}
	return slices.DeleteFunc(n.senders, func(key channel.Key) bool { return stop.Partner != "" && key != stop })
}

func (c *Channels) sendingStatus() (all []*clusqv1.ChannelStatus) {
	type end struct {
		lane    transmit.Lane
		channel string
	}
	positions := map[end]transmit.Saved{}
	for _, saved := range c.config.Outbox.Saved() {
		if at := (end{saved.Lane, saved.Status.GetName()}); !positions[at].Connected {
			positions[at] = saved
		}
	}
	running := c.senders.Status()
	for _, stop := range c.stops.all() {
		for _, key := range c.stoppedSenders(stop) {
			running[key] = cmp.Or(running[key], &clusqv1.ChannelStatus{Name: key.Channel, Sender: true, Partner: key.Partner})
		}
	}
	for key, status := range running {
		lane := c.laneOf(key)
		if saved := positions[end{lane, key.Channel}].Status; saved != nil {
			saved.Partner = cmp.Or(status.GetPartner(), saved.GetPartner())
			proto.Merge(status, saved)
		}
		if c.stops.has(key) && !isConnected(status.GetState()) {
			status.State = clusqv1.ChannelState_CHANNEL_STATE_STOPPED
		}
		status.Address = cmp.Or(status.GetAddress(), c.addressOf(key))
		backlog := c.config.Outbox.Backlog(lane)
		status.Type, status.TransmissionQueue, status.Waiting, status.InDoubt = c.sendingType(lane, key.Channel), c.config.Outbox.QueueOf(lane), int64(backlog.Waiting), int64(backlog.InDoubt)
		all = append(all, status)
	}
	return all
}

// addressOf returns the first that a sending channel would call, if there is one.
func (c *Channels) addressOf(key channel.Key) string {
	var addresses []string
	if key.Partner != "" {
		route, _ := routeAmong(c.config.Directory.Partner(key.Partner), key.Channel)
		addresses = route.Addresses
	} else if d := c.config.Catalog.Get(object.Channels, key.Channel); d != nil && c.calls(key.Channel) {
		addresses = c.config.Membership.Addresses(d)
	}
	return cmp.Or(addresses...)
}

func (c *Channels) sendingType(lane transmit.Lane, channelName string) string {
	if lane.Queue == "" {
		return object.ClusterSender.Keyword
	}
	return c.typeOr(object.Sender, channelName)
}

func (c *Channels) typeOr(deleted *object.Type, channelName string) string {
	return cmp.Or(c.config.Catalog.Get(object.Channels, channelName), object.New(deleted, "")).Type.Keyword
}

func (c *Channels) receivingStatus() []*clusqv1.ChannelStatus {
	all, saved := c.requesters.status(), c.inbox.Saved()
	for id, status := range c.receivers.Status() {
		if position := saved[id]; position != nil {
			proto.Merge(status, position)
		}
		if c.stops.has(channel.Key{Partner: status.GetPartner(), Channel: id.Channel}) {
			continue // It can commit nothing more.
		}
		all = append(all, status)
	}
	for _, stop := range c.stops.all() {
		if d := c.config.Catalog.Get(object.Channels, stop.Channel); d != nil && !sends(d) && d.Type != object.ClusterSender {
			all = append(all, &clusqv1.ChannelStatus{Name: stop.Channel, Partner: stop.Partner, State: clusqv1.ChannelState_CHANNEL_STATE_STOPPED})
		}
	}
	for _, status := range all {
		status.Type = c.typeOr(object.Receiver, status.GetName())
	}
	return all
}

// Saved describes what is on disk of each channel that has ever run, with its state now.
func (c *Channels) Saved() (all []*clusqv1.ChannelStatus) {
	for _, saved := range c.config.Outbox.Saved() {
		status, key := saved.Status, channel.Key{Partner: saved.Lane.Partner, Channel: saved.Status.GetName()}
		status.Type, status.State, status.Address = c.sendingType(saved.Lane, key.Channel), c.Condition(key).State, c.addressOf(key)
		all = append(all, status)
	}
	running := c.receivers.Status()
	for id, status := range c.inbox.Saved() {
		status.Type = c.typeOr(object.Receiver, id.Channel)
		status.State = max(running[id].GetState(), clusqv1.ChannelState_CHANNEL_STATE_INACTIVE)
		if c.stops.has(channel.Key{Partner: status.GetPartner(), Channel: id.Channel}) {
			status.State = clusqv1.ChannelState_CHANNEL_STATE_STOPPED
		}
		all = append(all, status)
	}
	slices.SortStableFunc(all, byName)
	return all
}

// Backlogs describes the messages that wait to leave, by channel.
func (c *Channels) Backlogs() (all []*clusqv1.Backlog) {
	const fewDestinations = 8
	running := c.senders.Status()
	for lane := range c.config.Outbox.Busy() {
		key, _ := c.keyOf(lane)
		counts, detail, status := c.config.Outbox.Backlog(lane), c.config.Outbox.Detail(lane), running[key]
		b := &clusqv1.Backlog{
			TransmissionQueue: c.config.Outbox.QueueOf(lane), Channel: key.Channel, Partner: cmp.Or(key.Partner, status.GetPartner()),
			Count: int64(counts.Waiting), Bound: int64(counts.Bound), Movable: int64(counts.Movable), InDoubt: int64(counts.InDoubt), InFlight: int64(counts.InFlight),
			OldestAgeSeconds: time.Since(detail.Oldest).Seconds(), LastError: c.obstacle(lane, key, status, detail),
		}
		for _, to := range detail.Destinations[:min(len(detail.Destinations), fewDestinations)] {
			b.Destinations = append(b.Destinations, &clusqv1.Destination{Queue: to.Queue, QueueManager: to.Manager})
		}
		if status.GetState() == clusqv1.ChannelState_CHANNEL_STATE_RETRYING {
			b.NextRetrySeconds = new(max(0, time.Until(time.Unix(0, status.GetNextRetryUnixNanos())).Seconds()))
		}
		if b.GetCount() > 0 {
			all = append(all, b)
		}
	}
	slices.SortFunc(all, func(a, b *clusqv1.Backlog) int {
		return cmp.Or(cmp.Compare(a.GetChannel(), b.GetChannel()), cmp.Compare(a.GetPartner(), b.GetPartner()), cmp.Compare(a.GetTransmissionQueue(), b.GetTransmissionQueue()))
	})
	return all
}

// obstacle says what holds up a lane's messages, if anything does.
func (c *Channels) obstacle(lane transmit.Lane, key channel.Key, status *clusqv1.ChannelStatus, detail transmit.Detail) string {
	switch quoted := name.Quote(key.Channel); {
	case c.config.Offline:
		return "no channel runs under --no-channels"
	case key.Channel == "":
		return fmt.Sprintf("no channel serves %s; define a SDR with XMITQ(%s)", lane.Queue, name.Quote(lane.Queue))
	case c.stops.has(key) && status.GetLastError() != "":
		return fmt.Sprintf("channel %s is stopped; run START CHANNEL(%s). Its last error: %s", key.Channel, quoted, status.GetLastError())
	case c.stops.has(key):
		return fmt.Sprintf("channel %s is stopped; run START CHANNEL(%s)", key.Channel, quoted)
	case status == nil && lane.Queue != "" && !c.calls(key.Channel):
		return fmt.Sprintf("channel %s waits for its requester; run START CHANNEL(%s) there", key.Channel, quoted)
	case status.GetLastError() != "":
		return status.GetLastError()
	case detail.Blocked != nil:
		return detail.Blocked.Error()
	}
	for _, to := range detail.Destinations {
		if channel.Destinations(status.GetPaused()).Has(to.Queue, to.Manager) {
			return fmt.Sprintf("%v takes no messages now; clusq status at %s says why", to, status.GetPartner())
		}
	}
	return ""
}

// Notices lists the disks that have gone back, and the channels that are defined to no effect.
func (c *Channels) Notices() []string {
	problems := c.config.Outbox.Rollbacks()
	for _, m := range c.Manual() {
		if m.Misnamed {
			problems = append(problems, m.Problem)
		}
	}
	return problems
}

// Problems adds to Notices the channels that hold up messages.
func (c *Channels) Problems() []string {
	problems := c.Notices()
	for _, b := range c.Backlogs() {
		if b.GetLastError() != "" {
			problems = append(problems, fmt.Sprintf("%s: %s", plural.Of(b.GetCount(), "message waits", "messages wait"), b.GetLastError()))
		} else if b.GetInDoubt() > 0 {
			problems = append(problems, fmt.Sprintf("%s on channel %s may have been delivered already, to an earlier partner or before this data was restored; send them again with RESOLVE CHANNEL(%s) ACTION(BACKOUT), or discard them with ACTION(COMMIT)",
				plural.Messages(b.GetInDoubt()), b.GetChannel(), name.Quote(b.GetChannel())))
		}
	}
	return problems
}
