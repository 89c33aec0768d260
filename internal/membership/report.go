package membership

import (
	"maps"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/transport/gossip"
)

// Rosters names the gossip pools to be in, each with the members that are known here.
func (m *Membership) Rosters() map[string]gossip.Roster {
	rosters := map[string]gossip.Roster{}
	for _, cluster := range m.config.Directory.Admitted() {
		rosters[cluster] = gossip.Roster{Others: map[string][]string{}, Key: m.config.Directory.GossipKey(cluster)}
	}
	for _, record := range m.config.Directory.Members() {
		roster, admitted := rosters[record.Cluster]
		switch member := record.Member; {
		case !admitted || len(member.GetAddresses()) == 0:
		case member.GetQmid() == m.config.QMID:
			roster.Own, roster.Alternatives = member.GetAddresses()[0], member.GetAddresses()[1:]
			rosters[record.Cluster] = roster
		default:
			roster.Others[member.GetQmid()] = member.GetAddresses()
		}
	}
	maps.DeleteFunc(rosters, func(_ string, roster gossip.Roster) bool {
		return roster.Own == "" || m.config.Catalog.Certified && roster.Key == nil
	})
	return rosters
}

// Problems says what the queue manager and its channels still need to be part of the clusters that they name.
func (m *Membership) Problems() []string {
	problems := m.Gaps(m.config.Catalog.Manager())
	for _, d := range m.config.Catalog.Match(object.Channels, "*") {
		problems = append(problems, m.Gaps(d)...)
	}
	return problems
}
