package group

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/clusq/clusq/internal/conname"
	"github.com/clusq/clusq/internal/name"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/remote"
)

func (g *Group) self() *peerv1.Peer {
	seat, s := g.current()
	self := &peerv1.Peer{Qmid: g.config.QMID, Name: g.config.Name, ServerId: seat.GetServerId(), Addresses: g.config.Addresses(), Group: seat.GetGroup()}
	if s != nil {
		self.Applied, self.Digest = s.fsm.fingerprint()
		self.Leader = s.leads() && !refilling(seat)
	}
	return self
}

// Meet answers another full repository.
func (g *Group) Meet(request *peerv1.MeetRequest) *peerv1.MeetResponse {
	g.note(request.GetCaller())
	response := &peerv1.MeetResponse{Callee: g.self()}
	if request.GetWantContents() {
		response.Contents = g.config.Machine.Served()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	response.Others = g.book.addresses()
	if g.server != nil {
		_, servers := g.server.fsm.position()
		response.Servers = slices.Collect(maps.Keys(servers))
	}
	return response
}

func (g *Group) note(peer *peerv1.Peer) {
	if name.CheckQMID(peer.GetQmid()) != nil || peer.GetQmid() == g.config.QMID {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.book.meet(peer) {
		g.news.Ring()
	}
}

// round is what one call to every known address has found.
type round struct {
	// meetings are those with other full repositories.
	meetings []meeting
	// referrals are addresses that were named, and are to be called next time.
	referrals []string
	// silent says why each address that could hold the group did not answer.
	silent []string
	// complete is true if no referral is still to be called.
	complete bool
}

type meeting struct {
	address string
	*peerv1.MeetResponse
}

func (g *Group) meetAll(ctx context.Context, referrals []string) (found round) {
	expected := g.Acquaintances()
	for _, member := range g.config.Machine.Repositories() {
		expected = append(expected, member.GetAddresses()...)
	}
	request := &peerv1.MeetRequest{Cluster: g.config.Cluster, Caller: g.self()}
	own := request.GetCaller().GetAddresses()
	expected = remote.Distinct(expected, referrals, g.config.Contacts())
	hints := slices.DeleteFunc(remote.Distinct(g.config.Machine.Hints()), func(hint string) bool { return slices.Contains(expected, hint) })
	addresses := slices.DeleteFunc(slices.Concat(expected, hints), func(address string) bool {
		return slices.Contains(own, address) || conname.CheckAddress(address) != nil
	})
	addresses = addresses[:min(len(addresses), maxContacts)]

	ctx, cancel := context.WithTimeout(ctx, remote.AnswerTimeout)
	defer cancel()
	for reply := range remote.Poll(ctx, addresses, func(ctx context.Context, address string) (*peerv1.MeetResponse, error) {
		return remote.Call(ctx, g.config.Pool, address, peerv1.RepositoryServiceClient.Meet, request)
	}) {
		if reply.Err != nil && slices.Contains(expected, reply.Address) {
			found.silent = append(found.silent, fmt.Sprintf("%s: %s", reply.Address, g.config.Pool.Explain(reply.Err)))
		}
		found.referrals = append(found.referrals, reply.Response.GetOthers()...)
		if callee := reply.Response.GetCallee(); callee != nil && callee.GetQmid() != g.config.QMID {
			g.note(callee)
			found.meetings = append(found.meetings, meeting{reply.Address, reply.Response})
		}
	}
	found.complete = !slices.ContainsFunc(found.referrals, func(address string) bool {
		return !slices.Contains(addresses, address) && !slices.Contains(own, address)
	})
	return found
}
