package full

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
)

const decisionTimeout = 5 * time.Second

// Decide removes the member with the given name or QMID, or readmits one that was removed or is unconfirmed.
func (r *Repository) Decide(ctx context.Context, memberName, qmid string, remove bool) error {
	ctx, cancel := context.WithTimeout(ctx, decisionTimeout)
	defer cancel()
	if r.Group.CatchUp(ctx) != nil {
		return reason.Errorf(reason.CommandFailed, "nothing was changed: %s", NoQuorum(r.config.Cluster, r.Standing().GetVoters()))
	}
	if change := r.unconfirmed(memberName, qmid); change != nil && !remove {
		return r.vouch(ctx, change)
	}
	decision, err := r.draft(memberName, qmid, remove)
	if err != nil {
		return err
	}
	if _, err := r.Group.Propose(ctx, &peerv1.Command{Kind: &peerv1.Command_Decide{Decide: decision}}); err != nil {
		return quorumLost()
	}
	r.config.Log.Warn("an administrator decided on a member", "member", decision.GetName(), "qmid", decision.GetQmid(), "removed", remove)
	return nil
}

func quorumLost() error {
	return reason.Errorf(reason.CommandFailed, "quorum was lost during the command, which may yet take effect; see clusq status, then run it again")
}

// unconfirmed returns the records of the unconfirmed member with the given name or QMID, or nil.
func (r *Repository) unconfirmed(memberName, qmid string) *peerv1.Change {
	r.mu.Lock()
	defer r.mu.Unlock()
	for member := range r.layers.Committed.Unconfirmed() {
		if member.GetName() == memberName || member.GetQmid() == qmid {
			return r.layers.Committed.Whole(member.GetQmid())
		}
	}
	return nil
}

// vouch confirms records on an administrator's word, in the place of their owner's.
func (r *Repository) vouch(ctx context.Context, change *peerv1.Change) error {
	change.Member = proto.CloneOf(change.GetMember())
	change.Member.Unconfirmed = false
	if _, err := r.Group.Propose(ctx, publish(change)); err != nil { // Any other verdict means that later records have come.
		return quorumLost()
	}
	r.config.Log.Warn("an administrator vouched for a member's last known records", "member", change.GetMember().GetName(), "qmid", change.GetMember().GetQmid())
	return nil
}

// Recover starts the group again, unless it can be reached, and waits for it to have quorum.
func (r *Repository) Recover(ctx context.Context) error {
	if r.catchUp(ctx) == nil || r.Group.LeaderInSight() {
		return reason.Errorf(reason.CommandFailed, "the full repositories of %s have quorum, so there is nothing to recover; remove one that is gone with ACTION(FORCEREMOVE)", r.config.Cluster)
	}
	if err := r.Group.Recover(); err != nil {
		return err
	}
	if r.catchUp(ctx) != nil {
		return reason.Errorf(reason.CommandFailed, "the new group has been made, but has no quorum yet; see clusq status")
	}
	return nil
}

func (r *Repository) draft(memberName, qmid string, remove bool) (*peerv1.Removal, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	served := r.layers.Served
	var (
		found  []*peerv1.Removal
		others []string
	)
	consider := func(candidateName, candidateQMID string) {
		others = append(others, candidateName)
		if candidateName == memberName || candidateQMID == qmid {
			last := served.Removal(candidateQMID)
			floor := cmp.Or(served.Member(candidateQMID).GetVersion(), last.GetFloor())
			found = append(found, &peerv1.Removal{Qmid: candidateQMID, Name: candidateName, Version: last.GetVersion() + 1, Removed: remove, Floor: floor})
		}
	}
	wanted := "removed member"
	if remove {
		wanted = "member"
		for candidate, owner := range served.Owners() {
			if ledger.Active(owner.Member) || candidate == qmid {
				consider(owner.Member.GetName(), candidate)
			}
		}
	}
	for _, decision := range served.Removals() {
		if decision.GetRemoved() && !remove {
			consider(decision.GetName(), decision.GetQmid())
		}
	}
	switch {
	case len(found) == 0:
		return nil, reason.Errorf(reason.UnknownObject, "%s %s not found in cluster %s%s", wanted, memberName+qmid, r.config.Cluster, name.Suggest(memberName, slices.Values(others)))
	case len(found) > 1:
		var qmids []string
		for _, decision := range found {
			qmids = append(qmids, decision.GetQmid())
		}
		return nil, reason.Errorf(reason.CommandFailed, "several have had the name %s; give the QMID of one: %s", memberName, strings.Join(qmids, ", "))
	case remove && found[0].GetQmid() == r.config.QMID:
		return nil, reason.Errorf(reason.CommandFailed, "a queue manager cannot remove itself; use clusq leave, or run this on another full repository")
	}
	return found[0], nil
}
