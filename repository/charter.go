package repository

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/pki"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/group"
	"github.com/clusq/clusq/repository/internal/ledger"
)

// learn takes in rules from a full repository. They only ever move forward, and are kept on disk.
func (c *cluster) learn(rules []*peerv1.Rule) {
	for {
		before := c.charter.Load()
		after := before.With(rules)
		if after == before {
			return
		}
		if c.charter.CompareAndSwap(before, after) {
			break
		}
	}
	c.news.Ring()
	c.directory.config.OnMember(c.directory.config.Name)
}

// checkRepository fails unless the holder of a certificate may act as a full repository. Without TLS there is no holder to judge.
func (c *cluster) checkRepository(holder *pki.Holder) error {
	if c == nil || holder == nil || holder.Name == c.directory.config.Name {
		return nil
	}
	return c.charter.Load().CheckRepository(holder.Name)
}

// checkOwner fails unless a QMID, and the name and server id that go with it, are the certificate holder's.
func checkOwner(holder *pki.Holder, manager, qmid, serverID string) error {
	if holder == nil {
		return nil
	}
	if serverID != "" && group.OwnerOf(serverID) != qmid {
		return fmt.Errorf("the server id %.160q does not go with QMID %.128q", serverID, qmid)
	}
	return cmp.Or(holder.CheckIs(manager), holder.CheckIs(name.ManagerOf(qmid)))
}

// SetRule changes a cluster's charter, on a full repository.
func (d *Directory) SetRule(ctx context.Context, cluster string, rule *peerv1.Rule) error {
	r, err := d.fullRepository(cluster)
	if err == nil {
		err = r.SetRule(ctx, rule)
	}
	if c := d.cluster(cluster); err == nil && c != nil {
		c.learn(r.Charter().Rules())
	}
	return err
}

// Rules returns the rules that hold in a cluster, as far as they are known here. The gossip key is not among them.
func (d *Directory) Rules(cluster string) []*peerv1.Rule {
	return slices.DeleteFunc(d.charter(cluster).Rules(), func(r *peerv1.Rule) bool { return r.GetLifted() || name.RuleType(r.GetKind()) == "" })
}

func (d *Directory) charter(cluster string) *ledger.Charter {
	if c := d.cluster(cluster); c != nil {
		return c.charter.Load()
	}
	return ledger.NewCharter(cluster)
}

// GossipKey is nil without certificates, and until a full repository has admitted this queue manager.
func (d *Directory) GossipKey(cluster string) []byte {
	if !d.config.Secure {
		return nil
	}
	return d.charter(cluster).Rule(peerv1.Rule_KIND_GOSSIP_KEY, "").GetKey()
}

// Revoked returns a cluster that has revoked a certificate, or "".
func (d *Directory) Revoked(serial string) string {
	for _, c := range d.all() {
		if c.charter.Load().Holding(peerv1.Rule_KIND_REVOKED, serial) != nil {
			return c.name
		}
	}
	return ""
}

// CheckSender fails if a cluster's charter keeps a queue manager out, or says that it has been removed.
func (d *Directory) CheckSender(cluster, manager, qmid string) error {
	charter := d.charter(cluster)
	if charter.Holding(peerv1.Rule_KIND_REMOVED, qmid) != nil {
		return fmt.Errorf("%s was removed from cluster %s, so its messages wait; RESET CLUSTER(%s) QMID('%s') ACTION(READMIT) lets it back", manager, cluster, name.Quote(cluster), qmid)
	}
	return charter.CheckJoin(manager)
}

// CheckGateway fails unless a queue manager is a member of a cluster of this one that lets it vouch for users.
func (d *Directory) CheckGateway(ctx context.Context, manager string) error {
	found, err := d.FindManager(ctx, manager)
	err = cmp.Or(err, fmt.Errorf("%s is in no cluster of %s", manager, d.config.Name))
	for _, record := range found.Records {
		if err = d.charter(record.Cluster).CheckGateway(manager); err == nil {
			break
		}
	}
	return err
}

// CheckTunnel fails if a queue manager may not speak raft, or gossip, in the cluster of an endpoint. For one that is not open it gives net.ErrClosed.
func (d *Directory) CheckTunnel(endpoint, manager string) error {
	if cluster, gossips := strings.CutPrefix(endpoint, name.GossipPrefix); gossips {
		return d.charter(cluster).CheckJoin(manager)
	}
	for _, c := range d.all() {
		if r := c.full.Load(); r != nil && endpoint == group.EndpointOf(r.Group.ServerID()) {
			return c.charter.Load().CheckRepository(manager)
		}
	}
	return fmt.Errorf("%w: %.200q", net.ErrClosed, endpoint)
}
