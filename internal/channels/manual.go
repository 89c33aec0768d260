package channels

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/repository"
)

// Manual is a CLUSSDR that an administrator has defined, in one of its clusters.
type Manual struct {
	Channel, Cluster string
	Addresses        []string
	// Partner is the member whose CLUSRCVR has this name. Until one is known, Problem says why.
	Partner, Problem string
	// Misnamed is true if a member is at its address, but has no CLUSRCVR of its name.
	Misnamed bool
	// Unanswered is true until a member has been found at its address or under its name.
	Unanswered bool
}

func (m *Manual) id() string { return fmt.Sprint(m.Channel, " ", m.Cluster, " ", m.Addresses) }

// Manual matches each defined CLUSSDR with what the repository knows.
func (c *Channels) Manual() (all []Manual) {
	defined := c.config.Membership.Channels(object.ClusterSender)
	if len(defined) == 0 {
		return nil
	}
	members := c.config.Directory.Members()
	for _, d := range defined {
		barred := c.config.Catalog.CheckChannel(d)
		for _, cluster := range c.config.Membership.ClustersOf(d) {
			m := Manual{Channel: d.Name, Cluster: cluster, Addresses: c.config.Membership.Addresses(d)}
			m.match(members)
			if m.Partner == "" && barred != nil {
				m.Problem = barred.Error()
			}
			m.Unanswered = m.Partner == "" && !m.Misnamed && !c.answered.Has(m.id())
			all = append(all, m)
		}
	}
	return all
}

func (m *Manual) match(members []repository.Record) {
	m.Problem = fmt.Sprintf("no full repository of cluster %s has answered at %s; see clusq status", m.Cluster, strings.Join(m.Addresses, ", "))
	for _, record := range members {
		for _, receiver := range record.Member.GetReceivers() {
			switch {
			case record.Cluster != m.Cluster:
			case receiver.GetChannel() == m.Channel:
				m.Partner, m.Problem, m.Misnamed = record.Member.GetName(), "", false
				return
			case slices.ContainsFunc(receiver.GetAddresses(), func(address string) bool { return slices.Contains(m.Addresses, address) }):
				m.Misnamed = true
				m.Problem = fmt.Sprintf("the CLUSSDR %s leads to %s, whose CLUSRCVR is %s; its address is used, but it carries no message until it is defined under that name",
					m.Channel, record.Member.GetName(), receiver.GetChannel())
			}
		}
	}
}

// startManual starts each defined CLUSSDR once, when its partner is known. From then on it is like an automatic one.
// It returns those that have been started.
func (c *Channels) startManual(started map[channel.Key]bool) map[channel.Key]bool {
	now := map[channel.Key]bool{}
	var answered []string
	for _, m := range c.Manual() {
		if !m.Unanswered {
			answered = append(answered, m.id())
		}
		if key := (channel.Key{Partner: m.Partner, Channel: m.Channel}); m.Partner != "" && m.Partner != c.config.Name {
			now[key] = true
			if !started[key] {
				c.senders.Start(key)
			}
		}
	}
	c.answered.Replace(answered)
	return now
}
