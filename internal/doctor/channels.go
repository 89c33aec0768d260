package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/reason"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
)

func age(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second)).Round(time.Second)
}

func (p *Patient) backlogs() (found []*clusqv1.Finding) {
	bound := map[string]bool{}
	for _, b := range p.Channels.Backlogs() {
		bound[b.GetChannel()] = bound[b.GetChannel()] || b.GetBound() > 0
	}
	for _, link := range p.Links() {
		if link.GetWaiting() > 0 {
			found = append(found, p.here().backlog(link, p.outlookOf(link, bound[link.GetChannel()]))...)
		}
	}
	return found
}

// outlook is what a link's own report does not say.
type outlook struct {
	clustered bool
	down      bool // By gossip's word on the partner.
	gone      bool // The partner of a cluster channel is no longer a member.
	bound     bool // Some of the messages are.
}

func (p *Patient) outlookOf(link *clusqv1.LinkReport, bound bool) outlook {
	partner, d := link.GetPartner(), p.Catalog.Get(object.Channels, link.GetChannel())
	clustered := link.GetChannel() != "" && (d == nil || d.Type == object.ClusterSender)
	known := slices.ContainsFunc(p.Directory.Partner(partner), func(r repository.Record) bool { return len(r.Member.GetAddresses()) > 0 })
	return outlook{clustered: clustered, down: p.isDown(partner), gone: clustered && partner != "" && !known, bound: bound}
}

func (p *Patient) isDown(partner string) bool {
	for _, record := range p.Directory.Partner(partner) {
		if liveness, _ := p.Gossip.Liveness(record.Member.GetQmid()); liveness == clusqv1.Liveness_LIVENESS_DEAD || liveness == clusqv1.Liveness_LIVENESS_LEFT {
			return true
		}
	}
	return false
}

// elsewhere has the cures for messages whose host will not come back.
func (p place) elsewhere(link *clusqv1.LinkReport, o outlook) (cures []*clusqv1.Cure) {
	if !o.clustered {
		return nil
	}
	if o.bound {
		cures = append(cures, p.mqsc("if it is gone for good, let the bound ones go to another instance of their queue", "RESOLVE CHANNEL(%s) ACTION(RELEASE)", name.Quote(link.GetChannel())))
	}
	return append(cures, advise("unless they are still bound, those whose queue has no other instance go once you define one, and those that name %s follow DEFINE QREMOTE(%s) RQMNAME(OTHER) at %s",
		link.GetPartner(), name.Quote(link.GetPartner()), p.name))
}

// backlog judges the messages of one channel.
func (p place) backlog(link *clusqv1.LinkReport, o outlook) (found []*clusqv1.Finding) {
	channel := name.Quote(link.GetChannel())
	partner := cmp.Or(link.GetPartner(), "the partner of "+link.GetChannel())
	state := link.GetState()
	// A channel that is connecting is about to settle its messages by itself.
	if !o.down && link.GetLastError() == "" && (state == clusqv1.ChannelState_CHANNEL_STATE_BINDING || link.GetInDoubt() == 0) {
		return nil
	}
	start := advise("start %s, or mend the way to it; the messages then go by themselves", partner)
	if link.GetInDoubt() > 0 {
		cures := []*clusqv1.Cure{
			p.mqsc("if it is gone for good, or a disk was restored: send them again, which may repeat some", "RESOLVE CHANNEL(%s) ACTION(BACKOUT)", channel),
			p.mqsc("or, if you know that they arrived, discard them", "RESOLVE CHANNEL(%s) ACTION(COMMIT)", channel),
		}
		switch {
		case o.gone:
		case o.down:
			cures = slices.Insert(cures, 0, start)
		case state != clusqv1.ChannelState_CHANNEL_STATE_RUNNING:
			cures = slices.Insert(cures, 0, advise("if %s cannot be reached, start it or mend the way to it; the messages then go by themselves", partner))
		}
		cause := ""
		if link.GetLastError() != "" {
			cause = " (" + link.GetLastError() + ")"
		}
		found = append(found, p.finding(failure, inDoubt, fmt.Sprintf("channel %s at %s is in doubt about %s, which %s may or may not have received%s",
			link.GetChannel(), p.name, plural.Of(link.GetInDoubt(), "message", "messages"), partner, cause), cures...))
	}
	if link.GetWaiting() == link.GetInDoubt() {
		return found
	}
	waiting := fmt.Sprintf("%s at %s for %s, the oldest for %v", plural.Of(link.GetWaiting()-link.GetInDoubt(), "message waits", "messages wait"), p.name, partner, age(link.GetOldestAgeSeconds()))
	switch {
	case link.GetChannel() == "":
		return append(found, p.finding(failure, stuckMessages, waiting+": no channel serves that transmission queue",
			p.mqsc("define one, with the name of a RCVR there and its address", "DEFINE CHANNEL(NAME) CHLTYPE(SDR) CONNAME('HOST(PORT)') XMITQ(%s)", name.Quote(partner))))
	case o.gone:
		return append(found, p.finding(failure, stuckMessages, waiting+", and "+partner+" is no longer a member", p.elsewhere(link, o)...))
	case state == clusqv1.ChannelState_CHANNEL_STATE_STOPPED:
		restart := p.mqsc("start the channel", "START CHANNEL(%s)", channel)
		if o.down {
			return append(found, p.finding(failure, stuckMessages, fmt.Sprintf("%s: it is down, and channel %s is stopped", waiting, link.GetChannel()), append([]*clusqv1.Cure{advise("start %s", partner), restart}, p.elsewhere(link, o)...)...))
		}
		return append(found, p.finding(warning, stuckMessages, fmt.Sprintf("%s: channel %s is stopped", waiting, link.GetChannel()), restart))
	case o.down:
		return append(found, p.finding(failure, stuckMessages, waiting+", and "+partner+" is down", slices.Insert(p.elsewhere(link, o), 0, start)...))
	case state == clusqv1.ChannelState_CHANNEL_STATE_RETRYING || state == clusqv1.ChannelState_CHANNEL_STATE_BINDING:
		return append(found, p.finding(failure, stuckMessages, waiting+": "+link.GetLastError(),
			advise("mend that, or start %s if it is down; the messages then go by themselves", partner), p.mqsc("test the way", "PING CHANNEL(%s)", channel)))
	case link.GetLastError() != "":
		return append(found, p.problem(warning, stuckMessages, waiting+": "+link.GetLastError()))
	}
	return found
}

func (p *Patient) held() (found []*clusqv1.Finding) {
	for _, h := range p.Delivery.Held() {
		if h.Cause != nil {
			found = append(found, p.here().problem(warning, heldMessages,
				fmt.Sprintf("%s arrived at %s for %v, and cannot be put: %s", plural.Of(h.Count, "message has", "messages have"), p.Name, h.To, reason.Failure(h.Cause).GetCause())))
		}
	}
	return found
}

// manualSenders finds the workload attributes that were set where they have no effect.
func (p *Patient) manualSenders() (found []*clusqv1.Finding) {
	for _, d := range p.Membership.Channels(object.ClusterSender) {
		var set, presets []string
		plain := object.New(d.Type, d.Name)
		for _, keyword := range []object.Keyword{object.WorkloadRank, object.WorkloadPriority, object.WorkloadWeight} {
			if attribute := d.Type.Attribute(keyword); d.Int(keyword) != plain.Int(keyword) {
				set, presets = append(set, attribute.Source(d.Value(keyword))), append(presets, attribute.Source(plain.Value(keyword)))
			}
		}
		if len(set) > 0 {
			found = append(found, p.here().finding(warning, senderWorkload,
				fmt.Sprintf("the CLUSSDR %s at %s has %s, which has no effect: a sender takes its workload attributes from the CLUSRCVR", d.Name, p.Name, strings.Join(set, " ")),
				p.here().mqsc("take it off", "ALTER CHANNEL(%s) CHLTYPE(CLUSSDR) %s", name.Quote(d.Name), strings.Join(presets, " ")),
				p.partnerOf(d.Name).mqsc("and, only if you mean to change where every sender's messages go, set it there", "ALTER CHANNEL(%s) CHLTYPE(CLUSRCVR) %s", name.Quote(d.Name), strings.Join(set, " "))))
		}
	}
	return found
}

func (p *Patient) partnerOf(channel string) place {
	for _, record := range p.Directory.Members() {
		for _, receiver := range record.Member.GetReceivers() {
			if receiver.GetChannel() == channel {
				return place{record.Member.GetName(), first(receiver.GetAddresses())}
			}
		}
	}
	return place{name: "the partner"}
}

func first(items []string) string {
	if len(items) == 0 {
		return ""
	}
	return items[0]
}
