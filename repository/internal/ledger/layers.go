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
	// evicted is provisional records that gave way to a committed claim before raft had judged them.
	evicted map[string]*peerv1.Change
}

// NewLayers returns two empty ledgers.
func NewLayers(cluster string) *Layers {
	return &Layers{Committed: New(cluster), Served: New(cluster), provisional: map[string]struct{}{}, evicted: map[string]*peerv1.Change{}}
}

// Provisional returns the QMIDs whose served records are not committed.
func (l *Layers) Provisional() []string { return slices.Sorted(maps.Keys(l.provisional)) }

// Unjudged returns the records that raft has yet to take or refuse. Those that are no longer
// served are among them: caches that hold one learn its fate only from what is committed.
func (l *Layers) Unjudged() (changes []*peerv1.Change) {
	for _, qmid := range l.Provisional() {
		changes = append(changes, l.Served.Whole(qmid))
	}
	for _, qmid := range slices.Sorted(maps.Keys(l.evicted)) {
		changes = append(changes, l.evicted[qmid])
	}
	return changes
}

// Settled reports whether Unjudged and Undecided are both empty.
func (l *Layers) Settled() bool { return len(l.provisional)+len(l.evicted)+len(l.Undecided()) == 0 }

// Contents returns what is served, with the committed losses.
func (l *Layers) Contents() *peerv1.Contents {
	contents := l.Served.Contents()
	contents.Losses = l.Committed.allLosses()
	return contents
}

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
	l.Served.Amend(command.GetAbsorb().GetRules())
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
	l.Served.Amend(contents.GetRules())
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
	l.judged(refused.GetQmid(), refused.GetVersion())
	return l.retract(refused)
}

func (l *Layers) judged(qmid string, version *peerv1.Version) {
	if Compare(l.evicted[qmid].GetMember().GetVersion(), version) <= 0 {
		delete(l.evicted, qmid)
	}
}

func (l *Layers) evict(qmid string) []Touch {
	change := l.Served.Whole(qmid)
	touches := l.retract(change.GetMember())
	if len(touches) > 0 && !l.Committed.Lost(qmid, change.GetMember().GetVersion()) && len(l.evicted) < maxOwners {
		l.evicted[qmid] = change
	}
	return touches
}

func (l *Layers) retract(refused *peerv1.Member) []Touch {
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
	l.judged(qmid, l.Committed.Member(qmid).GetVersion())
	l.judged(qmid, l.Committed.losses[qmid])
	if served == nil {
		delete(l.provisional, qmid)
	}
	if owner == nil || l.Served.Buried(qmid, owner.Member.GetVersion()) || Compare(served.GetVersion(), owner.Member.GetVersion()) > 0 {
		return touches
	}
	delete(l.provisional, qmid)
	for _, rival := range l.Served.rivals(owner.Member) {
		touches = append(touches, l.evict(rival)...)
	}
	if served != nil && committed.After == owner.Member && Compare(served.GetVersion(), committed.Before.GetVersion()) == 0 {
		return append(touches, l.Served.Put(Delta(owner, served.GetVersion(), committed.Queues)))
	}
	return append(touches, l.Served.Put(l.Committed.Whole(qmid)))
}
