package access

import (
	"cmp"
	"context"
	"fmt"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transport/channel"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// AdmitPartner decides on the queue manager at the other end of a message channel.
func (g *Guard) AdmitPartner(ctx context.Context, partner channel.Partner) (channel.PutCheck, error) {
	who := actorOf(partner.Address, partner.Holder)
	who.Channel = fmt.Sprintf("%.20s", partner.Channel)
	if err := g.checkIdentity(partner); err != nil {
		return nil, coded(g.refuse(who, err.Error(), ""))
	}
	who.Manager = cmp.Or(fmt.Sprintf("%.48s", partner.Name), "?")
	d := g.Catalog.Get(object.Channels, partner.Channel)
	if d == nil && partner.Sends {
		d = g.Catalog.Get(object.Channels, object.AutoReceiver) // If the channel runs at all, it is made from this.
	}
	if err := g.checkPeerName(who, partner.Holder, d); err != nil {
		return nil, coded(err)
	}
	ruling := Ruling{}
	if d != nil {
		ruling.User = d.Text(object.AgentUser)
	}
	ruling.Administers = ruling.User == administratorsGroup
	if partner.Calls {
		ruling = g.Judge(g.callerOf(ctx, who, partner.Holder), ruling.User, true)
	}
	if err := g.enforce(who, ruling); err != nil || d == nil || !partner.Sends {
		return nil, coded(err)
	}
	if err := g.checkSender(d, partner); err != nil {
		return nil, coded(g.refuse(who, err.Error(), ""))
	}
	who.User = ruling.User
	return g.putCheck(&Principal{Actor: who, guard: g, privileged: ruling.User == "" || ruling.Administers}, d.Text(object.PutAuthority) == "CTX"), nil
}

// coded puts the reason in the words, which are all that a channel carries.
func coded(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("2035 MQRC_NOT_AUTHORIZED: %w", err)
}

func (g *Guard) checkIdentity(partner channel.Partner) error {
	switch {
	case !g.Secure():
		return nil
	case partner.Holder == nil:
		return errNoManager
	case partner.QMID != "" && name.ManagerOf(partner.QMID) != partner.Name:
		return fmt.Errorf("%.128q is not a QMID of %.48q", partner.QMID, partner.Name)
	}
	return partner.Holder.CheckIs(partner.Name)
}

// checkSender passes one that any cluster of the channel would take.
func (g *Guard) checkSender(d *object.Definition, partner channel.Partner) (err error) {
	for _, cluster := range g.Catalog.Clusters(d, object.Cluster, object.ClusterList) {
		if err = g.Clusters.CheckSender(cluster, partner.Name, partner.QMID); err == nil {
			break
		}
	}
	return err
}

// putCheck is nil if every message may be put. Under PUTAUT(CTX) both the channel's user and the message's need the authority.
func (g *Guard) putCheck(agent *Principal, byContext bool) channel.PutCheck {
	if !g.Secure() || agent.privileged && !byContext {
		return nil
	}
	return func(e *peerv1.Envelope, m *clusqv1.Message) error {
		err := agent.PermitPut(e.GetQueue(), e.GetQueueManager())
		if err == nil && m.GetReplyToQueueManager() == g.Manager {
			err = agent.PermitReports(m)
		}
		// A message with no user is a queue manager's own, such as a report.
		if err != nil || !byContext || m.GetOriginUser() == "" {
			return err
		}
		putter := Principal{Actor: agent.Actor, guard: g}
		putter.User = fmt.Sprintf("%.256s", m.GetOriginUser())
		return putter.PermitPut(e.GetQueue(), e.GetQueueManager())
	}
}
