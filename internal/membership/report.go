package membership

import (
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transport/gossip"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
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
			addresses := m.gossipAddresses(member)
			roster.Own, roster.Alternatives = addresses[0], addresses[1:]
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

// gossipAddresses are those of the CLUSRCVR that leads to --listen, since a LISTENER takes no UDP.
// So a further CLUSRCVR does not make the member leave its pool and join again.
func (m *Membership) gossipAddresses(own *peerv1.Member) []string {
	_, port, _ := net.SplitHostPort(m.config.Advertise)
	for _, suffix := range []string{m.config.Advertise, ":" + port} {
		for _, receiver := range own.GetReceivers() {
			if slices.ContainsFunc(receiver.GetAddresses(), func(address string) bool { return strings.HasSuffix(address, suffix) }) {
				return receiver.GetAddresses()
			}
		}
	}
	return own.GetAddresses()
}

// Problems says what the queue manager and its channels still need to be part of the clusters that they name.
func (m *Membership) Problems() []string {
	problems := m.Gaps(m.config.Catalog.Manager())
	for _, d := range m.config.Catalog.Match(object.Channels, "*") {
		problems = append(problems, m.Gaps(d)...)
	}
	return problems
}
