package ledger

import (
	"maps"
	"slices"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// judge is publish as the cluster's last word. It remembers whom it has turned away, because
// a cache may have had those records from another group, or while they were provisional.
func (l *Ledger) judge(change *peerv1.Change) (*peerv1.Verdict, []Touch) {
	answer, touches := l.publish(change)
	qmid := change.GetMember().GetQmid()
	if answer.GetKind() == peerv1.Verdict_KIND_REFUSED && !l.removals[qmid].GetRemoved() {
		touches = append(touches, l.lose(qmid, change.GetMember().GetVersion())...)
	}
	if l.outlives(qmid, l.losses[qmid]) {
		delete(l.losses, qmid)
	}
	return answer, touches
}

// outlives reports whether what is held of an owner makes the loss of a version moot.
func (l *Ledger) outlives(qmid string, version *peerv1.Version) bool {
	held := l.Member(qmid)
	return Active(held) || Compare(held.GetVersion(), version) >= 0
}

// lose notes nothing past maxOwners losses. A cache then reports the owner as unknown.
func (l *Ledger) lose(qmid string, version *peerv1.Version) []Touch {
	if l.outlives(qmid, version) || l.Lost(qmid, version) || l.losses[qmid] == nil && len(l.losses) >= maxOwners {
		return nil
	}
	l.losses[qmid] = version
	return []Touch{{QMID: qmid, Before: l.Member(qmid), After: l.Member(qmid)}}
}

// Lost reports whether a version of an owner's records has lost a name to another owner.
func (l *Ledger) Lost(qmid string, version *peerv1.Version) bool {
	return Compare(version, l.losses[qmid]) <= 0 && !l.outlives(qmid, version)
}

func (l *Ledger) allLosses() (losses []*peerv1.Loss) {
	for _, qmid := range slices.Sorted(maps.Keys(l.losses)) {
		losses = append(losses, &peerv1.Loss{Qmid: qmid, Version: l.losses[qmid]})
	}
	return losses
}
