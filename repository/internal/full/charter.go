package full

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/group"
	"github.com/clusq/clusq/repository/internal/ledger"
)

const gossipKeyBytes = 32

func amend(rules ...*peerv1.Rule) *peerv1.Command {
	return &peerv1.Command{Kind: &peerv1.Command_Absorb{Absorb: &peerv1.Contents{Rules: rules}}}
}

// Charter returns the rules that are served.
func (r *Repository) Charter() *ledger.Charter {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.layers.Served.Charter()
}

// Recall serves the rules that this queue manager has kept, and has them committed if the group has lost them.
func (r *Repository) Recall(charter *ledger.Charter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.layers.Served.Amend(charter.Rules())
	r.spreadCharter()
}

// spreadCharter needs the lock.
func (r *Repository) spreadCharter() {
	if now := r.layers.Served.Charter(); now != r.spreadAs {
		r.spreadAs = now
		for s := range r.subscribers {
			s.news.Ring()
		}
	}
}

// rulesFor returns nothing while the subscriber has all that it may have. It needs the lock.
func (r *Repository) rulesFor(s *subscriber) []*peerv1.Rule {
	charter, member := r.layers.Served.Charter(), ledger.Active(r.layers.Served.Member(s.qmid))
	// Its connection is about to be ended, but not before the key that is made on its account.
	if slices.ContainsFunc(s.serials, func(serial string) bool { return charter.Holding(peerv1.Rule_KIND_REVOKED, serial) != nil }) {
		member = false
	}
	if charter == s.charter && member == s.member {
		return nil
	}
	s.charter, s.member = charter, member
	return slices.DeleteFunc(charter.Rules(), func(rule *peerv1.Rule) bool { return !member && rule.GetKind() == peerv1.Rule_KIND_GOSSIP_KEY })
}

// succeeding gives a rule a version by the clock, so that it also beats what members have kept from a group that is lost.
func succeeding(last, rule *peerv1.Rule) *peerv1.Rule {
	rule = proto.CloneOf(rule)
	rule.Version = max(last.GetVersion()+1, uint64(time.Now().UnixNano()))
	return rule
}

// SetRule commits a rule, or its lifting.
func (r *Repository) SetRule(ctx context.Context, rule *peerv1.Rule) error {
	ctx, cancel := context.WithTimeout(ctx, decisionTimeout)
	defer cancel()
	if r.Group.CatchUp(ctx) != nil {
		return reason.Errorf(reason.CommandFailed, "nothing was changed: %s", NoQuorum(r.config.Cluster, r.Standing().GetVoters()))
	}
	r.mu.Lock()
	last := r.layers.Served.Charter().Rule(rule.GetKind(), rule.GetSubject())
	rule = succeeding(last, rule)
	err := r.layers.Served.CheckAmendment(rule)
	r.mu.Unlock()
	switch {
	case rule.GetLifted() && (last == nil || last.GetLifted()):
		return reason.Errorf(reason.UnknownObject, "that rule was not found in cluster %s; DISPLAY CLUSAUTH(*) lists them", r.config.Cluster)
	case err != nil:
		return reason.Errorf(reason.CommandFailed, "nothing was changed: %v", err)
	}
	if _, err := r.Group.Propose(ctx, amend(rule)); err != nil {
		return quorumLost()
	}
	return nil
}

// commitRecalled comes before any record is proposed. A group that has lost its log would otherwise judge that record with no rules.
func (r *Repository) commitRecalled(ctx context.Context) (err error) {
	r.mu.Lock()
	lacking := r.layers.Committed.Charter().Lacks(r.layers.Served.Charter().Rules())
	r.mu.Unlock()
	if len(lacking) > 0 {
		_, err = r.Group.Propose(ctx, amend(lacking...))
	}
	return err
}

// keepCharter commits the rules that the group lacks and, at the leader, the removals and a new gossip key when one is due. What fails is tried next time.
func (r *Repository) keepCharter() {
	r.mu.Lock()
	served := r.layers.Served.Charter()
	due := r.layers.Committed.Charter().Lacks(served.Rules())
	if r.config.Secure && group.OwnerOf(r.status.Leader) == r.config.QMID {
		due = append(due, served.Lacks(r.layers.Committed.RemovalRules())...)
		if last, basis := served.Rule(peerv1.Rule_KIND_GOSSIP_KEY, ""), r.layers.Committed.KeyBasis(r.status.Voters); !bytes.Equal(last.GetBasis(), basis) {
			key := make([]byte, gossipKeyBytes)
			_, _ = rand.Read(key) // It never fails.
			due = append(due, succeeding(last, &peerv1.Rule{Kind: peerv1.Rule_KIND_GOSSIP_KEY, Key: key, Basis: basis}))
		}
	}
	r.mu.Unlock()
	if len(due) > 0 {
		ctx, cancel := context.WithTimeout(r.ctx, commitPatience)
		defer cancel()
		_, _ = r.Group.Propose(ctx, amend(due...))
	}
}
