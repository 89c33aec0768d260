package ledger

import (
	"maps"
	"slices"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Layers is a full repository's two ledgers. Served is Committed with newer,
// provisional records on top. The touches that its methods return are Served's.
type Layers struct {
	Committed, Served *Ledger
	provisional       map[string]struct{}
}

// NewLayers returns two empty ledgers.
func NewLayers(cluster string) *Layers {
	return &Layers{Committed: New(cluster), Served: New(cluster), provisional: map[string]struct{}{}}
}

// Provisional returns the QMIDs whose served records are not committed.
func (l *Layers) Provisional() []string { return slices.Sorted(maps.Keys(l.provisional)) }

// Undecided returns the served removals and readmissions that the group lacks, as after its log was lost.
func (l *Layers) Undecided() (decisions []*peerv1.Removal) {
	for qmid, decision := range l.Served.removals {
		if decision.GetVersion() > l.Committed.Removal(qmid).GetVersion() {
			decisions = append(decisions, decision)
		}
	}
	return decisions
}

// ProvisionalCount is the length of Provisional.
func (l *Layers) ProvisionalCount() int { return len(l.provisional) }

// Commit applies an entry of the raft log.
func (l *Layers) Commit(command *peerv1.Command) (verdict *peerv1.Verdict, touches []Touch) {
	verdict, committed := l.Committed.Apply(command)
	for _, touch := range committed {
		touches = append(touches, l.follow(touch)...)
	}
	return verdict, touches
}

// Offer serves a change that cannot be committed now.
func (l *Layers) Offer(change *peerv1.Change) (*peerv1.Verdict, []Touch) {
	answer, touches := l.Served.publish(change)
	if len(touches) > 0 {
		l.provisional[change.GetMember().GetQmid()] = struct{}{}
	}
	if answer.GetKind() == peerv1.Verdict_KIND_COMMITTED {
		answer = verdict(peerv1.Verdict_KIND_PROVISIONAL)
	}
	return answer, touches
}

// Replace puts a snapshot in the place of Committed. What it lacks is still served.
func (l *Layers) Replace(contents *peerv1.Contents) (touches []Touch) {
	l.Committed = New(l.Committed.cluster)
	for qmid := range l.Served.owners {
		l.provisional[qmid] = struct{}{}
	}
	for _, touch := range l.Committed.absorb(contents) {
		touches = append(touches, l.follow(Touch{QMID: touch.QMID})...)
	}
	return touches
}

// Retract drops a provisional record that raft's order has refused.
func (l *Layers) Retract(refused *peerv1.Member) []Touch {
	qmid := refused.GetQmid()
	if _, provisional := l.provisional[qmid]; !provisional || Compare(l.Served.Member(qmid).GetVersion(), refused.GetVersion()) > 0 {
		return nil
	}
	delete(l.provisional, qmid)
	if l.Committed.Owner(qmid) == nil {
		return []Touch{l.Served.Delete(qmid)}
	}
	return []Touch{l.Served.Put(l.Committed.Whole(qmid))}
}

// follow brings Served up to a change in Committed.
func (l *Layers) follow(committed Touch) (touches []Touch) {
	qmid := committed.QMID
	if decision := l.Committed.Removal(qmid); decision != nil {
		touches = l.Served.decide(decision)
	}
	owner, served := l.Committed.Owner(qmid), l.Served.Member(qmid)
	if served == nil {
		delete(l.provisional, qmid)
	}
	if owner == nil || l.Served.Buried(qmid, owner.Member.GetVersion()) || Compare(served.GetVersion(), owner.Member.GetVersion()) > 0 {
		return touches
	}
	delete(l.provisional, qmid)
	for _, rival := range l.Served.rivals(owner.Member) {
		touches = append(touches, l.Retract(l.Served.Member(rival))...)
	}
	if served != nil && committed.After == owner.Member && Compare(served.GetVersion(), committed.Before.GetVersion()) == 0 {
		return append(touches, l.Served.Put(Delta(owner, served.GetVersion(), committed.Queues)))
	}
	return append(touches, l.Served.Put(l.Committed.Whole(qmid)))
}
