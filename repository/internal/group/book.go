package group

import (
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	// maxContacts bounds the repositories remembered, and the addresses called in one round.
	maxContacts = 64
	// A repository counts as up for this long after a meeting.
	upFor = 4 * time.Second
	// One that is not in the raft configuration is forgotten after this long.
	rememberedFor = time.Minute
)

// book is the other full repositories, by QMID, each as it last described itself.
type book map[string]acquaintance

type acquaintance struct {
	peer *peerv1.Peer
	met  time.Time
}

// meet reports whether peer says anything new, beyond its progress through the log.
func (b book) meet(peer *peerv1.Peer) bool {
	old, known := b[peer.GetQmid()]
	if !known && len(b) >= maxContacts {
		return false
	}
	b[peer.GetQmid()] = acquaintance{peer, time.Now()}
	before := old.peer
	return time.Since(old.met) > upFor || before.GetServerId() != peer.GetServerId() || before.GetLeader() != peer.GetLeader() ||
		!proto.Equal(before.GetGroup(), peer.GetGroup()) || !slices.Equal(before.GetAddresses(), peer.GetAddresses())
}

func (b book) forgetAllBut(servers map[string]bool) {
	maps.DeleteFunc(b, func(_ string, a acquaintance) bool {
		_, seated := servers[a.peer.GetServerId()]
		return !seated && time.Since(a.met) > rememberedFor
	})
}

// up returns the repositories of a group that have been met lately, by server id.
func (b book) up(group *peerv1.Group) map[string]*peerv1.Peer {
	up := map[string]*peerv1.Peer{}
	for _, a := range b {
		if time.Since(a.met) <= upFor && a.peer.GetGroup().GetId() == group.GetId() {
			up[a.peer.GetServerId()] = a.peer
		}
	}
	return up
}

func (b book) addresses() (addresses []string) {
	for _, a := range b {
		addresses = append(addresses, a.peer.GetAddresses()...)
	}
	return addresses
}

// stored is the part that is worth keeping over a restart.
func (b book) stored() (peers []*peerv1.Peer) {
	for _, qmid := range slices.Sorted(maps.Keys(b)) {
		peer := b[qmid].peer
		peers = append(peers, &peerv1.Peer{Qmid: qmid, Name: peer.GetName(), ServerId: peer.GetServerId(), Addresses: peer.GetAddresses()})
	}
	return peers
}

// Acquaintances returns the addresses of the other full repositories that it has met.
func (g *Group) Acquaintances() []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.book.addresses()
}

// LeaderInSight reports whether it has just met the leader of its own group, or of a better one.
func (g *Group) LeaderInSight() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, a := range g.book {
		if a.peer.GetLeader() && time.Since(a.met) < 2*roundInterval && !beats(g.seat.GetGroup(), a.peer.GetGroup()) {
			return true
		}
	}
	return false
}

// locate returns where a server may be: first by its own word, then by its record.
func (g *Group) locate(serverID string) []string {
	qmid := OwnerOf(serverID)
	g.mu.Lock()
	addresses := slices.Clone(g.book[qmid].peer.GetAddresses())
	g.mu.Unlock()
	for _, member := range g.config.Machine.Repositories() {
		for _, address := range member.GetAddresses() {
			if member.GetQmid() == qmid && !slices.Contains(addresses, address) {
				addresses = append(addresses, address)
			}
		}
	}
	return addresses
}
