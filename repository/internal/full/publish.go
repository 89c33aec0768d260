package full

import (
	"context"
	"fmt"
	"time"

	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/repository/internal/ledger"
	"github.com/clusq/clusq/repository/internal/remote"
)

// commitPatience is how long a change waits for its commit before it is served as provisional.
const commitPatience = 1500 * time.Millisecond

func publish(change *peerv1.Change) *peerv1.Command {
	return &peerv1.Command{Kind: &peerv1.Command_Publish{Publish: change}}
}

// Publish takes an owner's change.
func (r *Repository) Publish(ctx context.Context, change *peerv1.Change) *peerv1.Verdict {
	if err := ledger.Check(change); err != nil {
		return ledger.Refusal(nil, "cluster %s cannot take these records: %v", r.config.Cluster, err)
	}
	if refusal := r.refuseCopy(ctx, change.GetMember()); refusal != nil {
		return refusal
	}
	ctx, cancel := context.WithTimeout(ctx, commitPatience)
	defer cancel()
	if r.commitRecalled(ctx) != nil {
		return machine{r}.Offer(change)
	}
	verdict, err := r.Group.Propose(ctx, publish(change))
	if err != nil {
		return machine{r}.Offer(change)
	}
	return verdict
}

// CopyProblem does not say which of the two is the copy, since only an administrator knows.
func CopyProblem(name, qmid, address string) string {
	return fmt.Sprintf("%s, QMID %s, is already running at %s, so one of the two data folders is a copy, and this process is refused; if this one has the real messages, stop the other and start this again. A new queue manager needs an empty folder",
		name, qmid, address)
}

// refuseCopy turns a new process away while the last one with its QMID still answers.
func (r *Repository) refuseCopy(ctx context.Context, member *peerv1.Member) *peerv1.Verdict {
	r.mu.Lock()
	held := r.layers.Served.Member(member.GetQmid())
	r.mu.Unlock()
	if !ledger.Active(held) || held.GetRun() == member.GetRun() {
		return nil
	}
	for reply := range remote.Poll(ctx, held.GetAddresses(), r.identify) {
		if reply.Response.GetQmid() == held.GetQmid() && reply.Response.GetRun() == held.GetRun() {
			refusal := ledger.Refusal(nil, "%s", CopyProblem(held.GetName(), held.GetQmid(), reply.Address))
			refusal.Copy = true
			return refusal
		}
	}
	return nil
}

func (r *Repository) identify(ctx context.Context, address string) (*peerv1.IdentifyResponse, error) {
	return remote.Identify(ctx, r.config.Pool, address, nil)
}

// commitProvisional does not leave the provisional records to their owners, which may be down.
func (r *Repository) commitProvisional() {
	for wake.Sleep(r.ctx, reviewInterval) {
		if !r.Group.Status().Quorum {
			continue
		}
		r.keepCharter()
		r.mu.Lock()
		settled := r.layers.Settled()
		r.mu.Unlock()
		if settled || r.catchUp(r.ctx) != nil { // A newcomer to the group may only lack the log.
			continue
		}
		r.mu.Lock()
		changes, decisions := r.layers.Unjudged(), r.layers.Undecided()
		r.mu.Unlock()
		if len(decisions) > 0 {
			_, _ = r.Group.Propose(r.ctx, &peerv1.Command{Kind: &peerv1.Command_Absorb{Absorb: &peerv1.Contents{Removals: decisions}}}) // Or next time.
		}
		for _, change := range changes {
			if !r.commit(change) {
				break
			}
		}
	}
}

func (r *Repository) commit(change *peerv1.Change) (decided bool) {
	ctx, cancel := context.WithTimeout(r.ctx, commitPatience)
	defer cancel()
	verdict, err := r.Group.Propose(ctx, publish(change))
	if err == nil && verdict.GetKind() != peerv1.Verdict_KIND_COMMITTED {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.spread(r.layers.Retract(change.GetMember()))
	}
	return err == nil
}

// learnWithdrawals takes a cache's word for departures that this repository has missed. Such
// a record is its owner's whole set, and the owner will never send it again. The caller holds the lock.
func (r *Repository) learnWithdrawals(withdrawn []*peerv1.Member) {
	for _, member := range withdrawn {
		change, held := &peerv1.Change{Member: member}, r.layers.Served.Member(member.GetQmid())
		if ledger.Active(held) && !ledger.Active(member) && ledger.Check(change) == nil {
			_, touches := r.layers.Offer(change)
			r.spread(touches)
		}
	}
}
