package report

import (
	"cmp"

	"github.com/clusq/clusq/internal/queue"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Census is that of the queues, with each transmission queue as deep as its lanes.
func (r *Reporter) Census() (tallies []queue.Tally, departed queue.Traffic) {
	tallies, departed = r.Queues.Census()
	for i, q := range tallies {
		if q.Definition.IsTransmissionQueue() {
			tallies[i].Depth += r.Outbox.Depth(q.Definition.Name)
		}
	}
	return tallies, departed
}

// Tallies is Census for those who want only the queues that there are.
func (r *Reporter) Tallies() []queue.Tally {
	tallies, _ := r.Census()
	return tallies
}

// Links describes each sending channel that is active or has messages, once.
// Messages that no channel serves have a link with no channel, and their transmission queue for a partner.
func (r *Reporter) Links() (all []*clusqv1.LinkReport) {
	type ends struct{ channel, partner string }
	links := map[ends]*clusqv1.LinkReport{}
	find := func(channel, partner string) *clusqv1.LinkReport {
		key := ends{channel, partner}
		if links[key] == nil {
			links[key] = &clusqv1.LinkReport{Channel: channel, Partner: partner, State: clusqv1.ChannelState_CHANNEL_STATE_INACTIVE}
			all = append(all, links[key])
		}
		return links[key]
	}
	partners := map[string]string{} // A channel that is down knows its partner, though its backlog may not.
	for _, c := range r.Channels.Status() {
		if c.GetSender() {
			link := find(c.GetName(), c.GetPartner())
			link.State, link.LastError, partners[c.GetName()] = c.GetState(), c.GetLastError(), c.GetPartner()
		}
	}
	for _, b := range r.Channels.Backlogs() {
		partner := cmp.Or(b.GetPartner(), partners[b.GetChannel()])
		if b.GetChannel() == "" {
			partner = b.GetTransmissionQueue()
		}
		link := find(b.GetChannel(), partner)
		link.Waiting, link.InDoubt = link.GetWaiting()+b.GetCount(), link.GetInDoubt()+b.GetInDoubt()
		link.OldestAgeSeconds = max(link.GetOldestAgeSeconds(), b.GetOldestAgeSeconds())
		link.LastError = cmp.Or(b.GetLastError(), link.GetLastError())
	}
	return all
}
