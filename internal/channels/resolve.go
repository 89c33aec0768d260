package channels

import (
	"slices"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/transmit"
	"github.com/clusq/clusq/internal/transport/channel"
)

// lanes returns those from which the channels of a name send, or have sent before they were altered or deleted.
func (c *Channels) lanes(channelName string) (lanes []transmit.Lane, err error) {
	n, err := c.find(channelName)
	for _, key := range n.senders {
		lanes = append(lanes, c.laneOf(key))
	}
	for _, saved := range c.config.Outbox.Saved() {
		if saved.Status.GetName() == channelName && saved.Status.GetInDoubt() > 0 && !slices.Contains(lanes, saved.Lane) {
			lanes = append(lanes, saved.Lane)
		}
	}
	if len(lanes) > 0 {
		return lanes, nil
	}
	if err == nil {
		err = c.notSending(n, "resolved")
	}
	return nil, err
}

// Resolve settles a channel's messages in doubt by an administrator's word.
func (c *Channels) Resolve(decision transmit.Decision) (discarded, freed int, err error) {
	c.commanding.Lock()
	defer c.commanding.Unlock()
	lanes, err := c.lanes(decision.Channel)
	if err != nil {
		return 0, 0, err
	}
	lanes = slices.DeleteFunc(lanes, func(lane transmit.Lane) bool { return c.config.Outbox.Backlog(lane).InDoubt == 0 })
	if len(lanes) == 0 {
		return 0, 0, c.nothingToResolve(decision.Channel)
	}
	for _, lane := range lanes {
		d, f := c.config.Outbox.Resolve(lane, decision)
		discarded, freed = discarded+d, freed+f
	}
	c.config.Log.Warn("an administrator has resolved a channel", "channel", decision.Channel, "discarded", discarded, "to_send_again", freed)
	c.senders.Nudge(func(key channel.Key) bool { return key.Channel == decision.Channel })
	return discarded, freed, nil
}

func (c *Channels) nothingToResolve(channelName string) error {
	for _, saved := range c.config.Outbox.Saved() {
		if status := saved.Status; status.GetName() == channelName && status.GetCurrentMessages() > 0 {
			return reason.Errorf(reason.CommandFailed, "channel %s is still connected, and waits for %s to confirm %s; to decide in its place, first run STOP CHANNEL(%s) MODE(FORCE)",
				channelName, status.GetPartner(), plural.Messages(status.GetCurrentMessages()), name.Quote(channelName))
		}
	}
	return reason.Errorf(reason.CommandFailed, "channel %s has no message in doubt, so there is nothing to resolve", channelName)
}

// Release lets the bound messages of a cluster channel be rerouted. It counts those that can go to
// other instances, and those that were addressed to the partner by name.
func (c *Channels) Release(channelName string) (released, addressed int, err error) {
	c.commanding.Lock()
	defer c.commanding.Unlock()
	lanes, err := c.lanes(channelName)
	if err != nil {
		return 0, 0, err
	}
	waiting := 0
	for _, lane := range lanes {
		backlog := c.config.Outbox.Backlog(lane)
		waiting += backlog.Bound
		switch {
		case lane.Queue != "":
			return 0, 0, reason.Errorf(reason.CommandFailed, "channel %s is in no cluster, so its messages have no other way; alter its CONNAME instead", channelName)
		case backlog.InDoubt > 0:
			return 0, 0, reason.Errorf(reason.CommandFailed, "%s in doubt on channel %s, and the rest would overtake them; first run RESOLVE CHANNEL(%s) with ACTION(BACKOUT) or ACTION(COMMIT)",
				plural.Of(backlog.InDoubt, "message is", "messages are"), channelName, name.Quote(channelName))
		}
	}
	if waiting == 0 {
		return 0, 0, reason.Errorf(reason.CommandFailed, "no bound message waits for channel %s, so there is nothing to release", channelName)
	}
	for _, lane := range lanes {
		r, a := c.config.Outbox.Release(lane)
		released, addressed = released+r, addressed+a
	}
	c.config.Log.Warn("an administrator has released a channel's bound messages", "channel", channelName, "released", released, "addressed_by_name", addressed)
	return released, addressed, nil
}
