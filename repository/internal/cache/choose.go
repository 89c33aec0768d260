package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/remote"
)

const (
	// localHeadStart lets a full repository feed its own cache whenever it can.
	localHeadStart = 50 * time.Millisecond
	// quorumPatience is how long a repository without quorum is kept waiting for one with it.
	quorumPatience = 500 * time.Millisecond
)

// choice is a full repository that has answered.
type choice struct {
	address string
	quorum  bool
	// refreshes is true if the refresh that is owed may come from it. One without quorum may know less than the cache.
	refreshes bool
}

// choose takes the first repository that has quorum, or else any that answers.
func (c *Cache) choose(ctx context.Context) (choice, error) {
	c.mu.RLock()
	refresh, seeds := c.refresh, c.seeds
	c.mu.RUnlock()
	if refresh == refreshRepositories {
		if best, err := c.chooseAmong(ctx, seeds); err == nil && best.quorum {
			best.refreshes = true
			return best, nil
		}
	}
	_, addresses := c.Targets()
	best, err := c.chooseAmong(ctx, addresses)
	best.refreshes = best.quorum && refresh == refreshRecords
	return best, err
}

// refer notes where a former repository says that the others are. A first join does not: there, it is a mistake to be reported.
func (c *Cache) refer(referrals []string) {
	const maxReferrals = 16
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records.Member(c.config.QMID) != nil {
		referrals = remote.Distinct(referrals)
		c.referrals = referrals[:min(len(referrals), maxReferrals)]
	}
}

func (c *Cache) chooseAmong(ctx context.Context, addresses []string) (best choice, err error) {
	if len(addresses) == 0 {
		return best, errors.New(c.noAddress())
	}
	local := c.config.Local()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var failures, referrals []string
	for reply := range remote.Poll(ctx, addresses, func(ctx context.Context, address string) (*peerv1.IdentifyResponse, error) {
		if local != "" && address != local {
			wake.Sleep(ctx, localHeadStart)
		}
		return remote.Identify(ctx, c.config.Network, address, nil)
	}) {
		role, cause := c.roleIn(reply)
		switch {
		case role == nil:
			failures = append(failures, c.describe(reply.Address)+": "+cause)
			for _, role := range reply.Response.GetRoles() {
				if role.GetCluster() == c.config.Cluster {
					referrals = append(referrals, role.GetRepositories()...)
				}
			}
		case role.GetQuorum():
			return choice{address: reply.Address, quorum: true}, nil
		case best.address == "":
			best.address = reply.Address
			defer time.AfterFunc(quorumPatience, cancel).Stop()
		}
	}
	c.refer(referrals)
	if best.address == "" {
		return best, fmt.Errorf("%s cannot reach a full repository of cluster %s, and keeps trying: %s", c.config.Name, c.config.Cluster, remote.Failures(failures))
	}
	return best, nil
}

// roleIn returns nil, and why, unless the reply is from a full repository of this cluster.
func (c *Cache) roleIn(reply remote.Reply[*peerv1.IdentifyResponse]) (*peerv1.Role, string) {
	if reply.Err != nil {
		return nil, c.config.Network.Explain(reply.Err)
	}
	return repositoryRole(reply.Response, c.config.Cluster)
}

// repositoryRole returns nil, and why, unless a queue manager holds a full repository for the cluster.
func repositoryRole(identity *peerv1.IdentifyResponse, cluster string) (*peerv1.Role, string) {
	roles := identity.GetRoles()
	at := slices.IndexFunc(roles, func(role *peerv1.Role) bool { return role.GetCluster() == cluster })
	if at >= 0 && roles[at].GetFullRepository() {
		return roles[at], ""
	}
	cause := fmt.Sprintf("%s is not a full repository of %s", identity.GetName(), cluster)
	if at >= 0 && len(roles[at].GetRepositories()) > 0 {
		return nil, fmt.Sprintf("%s (name one in --join or the CLUSSDR; it uses %s)", cause, strings.Join(roles[at].GetRepositories(), ", "))
	}
	if at < 0 && len(roles) > 0 {
		return nil, fmt.Sprintf("%s (it is in cluster %s)", cause, roles[0].GetCluster())
	}
	return nil, cause
}

// describe puts the name of the repository, if it is known, before its address.
func (c *Cache) describe(address string) string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for member := range c.records.Repositories() {
		if slices.Contains(member.GetAddresses(), address) {
			return member.GetName() + " at " + address
		}
	}
	return address
}

func (c *Cache) noAddress() string {
	return fmt.Sprintf("%s knows no full repository of cluster %s; define a CLUSSDR channel to one, or start it with --join", c.config.Name, c.config.Cluster)
}

// silence says why a lookup has had no answer.
func (c *Cache) silence() error {
	if problem := c.detached.Text(); problem != "" {
		return errors.New(problem)
	}
	attached, tried := c.Targets()
	if attached != "" {
		tried = []string{attached}
	}
	for i, address := range tried {
		tried[i] = c.describe(address)
	}
	return fmt.Errorf("no full repository of cluster %s answered in time (tried %s); see clusq status", c.config.Cluster, strings.Join(tried, ", "))
}
