package repository

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/full"
	"github.com/clusq/clusq/repository/internal/owner"
)

// settleTimeout bounds the wait of a command for the commit of what it has changed.
const settleTimeout = 2 * time.Second

// Mark is this queue manager's records at one moment.
type Mark struct {
	records map[string]*peerv1.Member
	full    map[string]bool
}

// Mark notes the present, for Settle.
func (d *Directory) Mark() Mark {
	mark := Mark{map[string]*peerv1.Member{}, map[string]bool{}}
	for _, c := range d.all() {
		mark.records[c.name], mark.full[c.name] = c.owner.Member(), c.wantsFull.Load()
	}
	return mark
}

// Notice says that a command has yet to take its full effect in a cluster.
type Notice struct{ Cluster, Text string }

// Settle waits for this queue manager's changes since the mark to be committed, and
// returns a notice for each cluster where they are not. That one gets them later by itself.
func (d *Directory) Settle(ctx context.Context, since Mark) (notices []Notice) {
	ctx, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	for _, c := range d.all() {
		if since.full[c.name] && c.lingering.Load() {
			notices = append(notices, Notice{c.name, c.lingeringNotice()})
		}
		if d.config.Offline || since.records[c.name] == c.owner.Member() {
			continue
		}
		switch c.owner.Await(ctx) {
		case owner.Committed:
		case owner.Provisional:
			notices = append(notices, Notice{c.name, fmt.Sprintf("the change is provisional in cluster %s: it is in use, and is committed when the full repositories have quorum", c.name)})
		case owner.Refused:
			notices = append(notices, Notice{c.name, fmt.Sprintf("the change is not advertised in cluster %s: %s", c.name, c.owner.Refusal())})
		default:
			cause := "no full repository has confirmed it in time; it keeps trying"
			if _, targets := c.cache.Targets(); len(targets) == 0 {
				cause = "it waits for a CLUSSDR channel to a full repository"
			}
			notices = append(notices, Notice{c.name, fmt.Sprintf("the change is not yet advertised in cluster %s: %s", c.name, cause)})
		}
	}
	return notices
}

// Clusters names those that this queue manager is in.
func (d *Directory) Clusters() (names []string) {
	for _, c := range d.joined() {
		names = append(names, c.name)
	}
	return names
}

// CheckMember fails unless this queue manager is in the cluster.
func (d *Directory) CheckMember(cluster string) error {
	joined := d.Clusters()
	if slices.Contains(joined, cluster) {
		return nil
	}
	return reason.Errorf(reason.UnknownObject, "cluster %s not found%s: %s is in %s",
		cluster, name.Suggest(cluster, slices.Values(joined)), d.config.Name, cmp.Or(strings.Join(joined, ", "), "no cluster"))
}

func (d *Directory) online(name string) (*cluster, error) {
	if d.config.Offline {
		return nil, reason.Errorf(reason.CommandFailed, "no repository runs under --no-channels; start %s without it", d.config.Name)
	}
	if c := d.cluster(name); c != nil && !c.leaving.Load() {
		return c, nil
	}
	return nil, cmp.Or(d.CheckMember(name), errors.New("the cluster changed during the command; run it again"))
}

// RefreshOptions says how much a refresh distrusts.
type RefreshOptions struct {
	// Repositories is REPOS(YES): only the seeds are asked, and not the full repositories that the cache knows.
	Repositories bool
}

// Refresh sends this queue manager's records again, and builds its cache anew while the
// old one stays in use.
func (d *Directory) Refresh(ctx context.Context, cluster string, options RefreshOptions) (notices []Notice, err error) {
	c, err := d.online(cluster)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	seeds := c.part.Seeds
	c.mu.Unlock()
	switch {
	case options.Repositories && c.wantsFull.Load():
		return nil, reason.Errorf(reason.CommandFailed, "REPOS(YES) is not for a full repository of %s; use REPOS(NO), or demote it first with ALTER QMGR REPOS(' ')", cluster)
	case options.Repositories && len(seeds) == 0:
		return nil, reason.Errorf(reason.CommandFailed, "REPOS(YES) would leave no way to reach cluster %s; define a CLUSSDR channel to a full repository first", cluster)
	}
	ctx, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	before := d.Mark()
	c.owner.Refresh()
	if !c.cache.Refresh(ctx, options.Repositories) {
		notices = append(notices, Notice{c.name, fmt.Sprintf("the cache of cluster %s stays as it is, and in use, until the refresh can end; clusq status says what it waits for", cluster)})
	}
	return append(notices, d.Settle(ctx, before)...), nil
}

func (d *Directory) fullRepository(cluster string) (*full.Repository, error) {
	c, err := d.online(cluster)
	if err != nil {
		return nil, err
	}
	if exclusion := c.owner.State().Exclusion; exclusion != "" && c.wantsFull.Load() {
		return nil, reason.Errorf(reason.CommandFailed, "run this on a full repository that the cluster accepts: %s", exclusion)
	}
	if r := c.full.Load(); r != nil && c.holdsFull() {
		return r, nil
	}
	return nil, reason.Errorf(reason.CommandFailed, "%s is not a full repository of %s; run this on one that is (DISPLAY CLUSQMGR(*) QMTYPE shows them)", d.config.Name, cluster)
}

// MemberRef picks a member by its name or by its QMID. Exactly one of them is set.
type MemberRef struct{ Name, QMID string }

// Remove puts a member out of a cluster, with its queues, until it is readmitted.
func (d *Directory) Remove(ctx context.Context, cluster string, member MemberRef) error {
	return d.decide(ctx, cluster, member, true)
}

// Readmit undoes Remove. The member returns by itself.
func (d *Directory) Readmit(ctx context.Context, cluster string, member MemberRef) error {
	return d.decide(ctx, cluster, member, false)
}

func (d *Directory) decide(ctx context.Context, cluster string, member MemberRef, remove bool) error {
	if (member.Name == "") == (member.QMID == "") {
		return reason.Errorf(reason.CommandFailed, "give either the member's name or its QMID")
	}
	r, err := d.fullRepository(cluster)
	if err != nil {
		return err
	}
	return r.Decide(ctx, member.Name, member.QMID, remove)
}

// Recover starts a cluster's raft group again with this full repository alone, when a majority is gone for good.
func (d *Directory) Recover(ctx context.Context, cluster string) error {
	r, err := d.fullRepository(cluster)
	if err != nil {
		return err
	}
	return r.Recover(ctx)
}
