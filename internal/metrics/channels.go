package metrics

import "strings"

var (
	channelState    = gauge("channel_state", "1 for the state that a sending channel is in.", "channel", "partner", "state")
	channelBacklog  = gauge("channel_backlog", "Messages that the partner has yet to confirm.", "channel", "partner")
	channelInDoubt  = gauge("channel_in_doubt", "Those of them that may have arrived, on a connection that has ended.", "channel", "partner")
	channelAge      = gauge("channel_oldest_message_age_seconds", "The time since the put of the oldest of them.", "channel", "partner")
	channelMessages = counter("channel_messages", "Confirmed messages since the channel last connected.", "channel", "partner", "direction")
	channelBatches  = counter("channel_batches", "Confirmed batches since then.", "channel", "partner", "direction")
	channelBytes    = counter("channel_bytes", "Bytes in the messages' direction since then.", "channel", "partner", "direction")
)

func (c collector) channels(s scrape) {
	for _, link := range c.Links() {
		channel, partner := link.GetChannel(), link.GetPartner()
		set(s, channelState, 1, channel, partner, strings.TrimPrefix(link.GetState().String(), "CHANNEL_STATE_"))
		set(s, channelBacklog, link.GetWaiting(), channel, partner)
		set(s, channelInDoubt, link.GetInDoubt(), channel, partner)
		set(s, channelAge, link.GetOldestAgeSeconds(), channel, partner)
	}
	// Partners in different clusters may share a name, and a series that is given twice fails the whole scrape.
	type series struct{ channel, partner, direction string }
	type flow struct{ messages, batches, bytes int64 }
	flows := map[series]flow{}
	for _, status := range c.Channels.Status() {
		direction, bytes := "in", status.GetBytesReceived()
		if status.GetSender() {
			direction, bytes = "out", status.GetBytesSent()
		}
		of := series{status.GetName(), status.GetPartner(), direction}
		f := flows[of]
		flows[of] = flow{f.messages + status.GetMessages(), f.batches + status.GetBatches(), f.bytes + bytes}
	}
	for of, f := range flows {
		set(s, channelMessages, f.messages, of.channel, of.partner, of.direction)
		set(s, channelBatches, f.batches, of.channel, of.partner, of.direction)
		set(s, channelBytes, f.bytes, of.channel, of.partner, of.direction)
	}
}
