package ledger

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Doubt marks the members in contents as unconfirmed. A survivor cannot tell what the
// others took without it, so it cannot tell which queues have been deleted, or which losses made good.
func Doubt(contents *peerv1.Contents) *peerv1.Contents {
	contents.Losses = nil
	for i, change := range contents.GetOwners() {
		contents.Owners[i] = doubted(change)
	}
	return contents
}

// doubted leaves a withdrawal as it is, since that has no queue to bring back.
func doubted(change *peerv1.Change) *peerv1.Change {
	member := proto.CloneOf(change.GetMember())
	if Active(member) {
		member.Unconfirmed = true
	}
	return &peerv1.Change{Member: member, Queues: change.GetQueues()}
}

// confirms reports whether member ends the doubt on the same version of it.
func confirms(member, held *peerv1.Member) bool {
	return held.GetUnconfirmed() && !member.GetUnconfirmed() && Compare(member.GetVersion(), held.GetVersion()) == 0
}

// DoubtProblem says what it means that members are unconfirmed, and how to end it.
func DoubtProblem(cluster string, members []string) string {
	subject := "name"
	if len(members) == 1 {
		subject = name.Quote(members[0])
	}
	return fmt.Sprintf("cluster %s has not heard from %s since its recovery, so queues there may have been deleted, and only members that already use them can open them; "+
		"start each or, on a full repository, run RESET CLUSTER(%s) QMNAME(%s) with ACTION(FORCEREMOVE) QUEUES(YES) if it is gone for good, or with ACTION(READMIT) to use its queues as last known",
		cluster, Roll(members), name.Quote(cluster), subject)
}

// Roll lists members' names for an administrator: sorted, and only the first few.
func Roll(members []string) string {
	const shown = 10
	return name.Abridge(slices.Sorted(slices.Values(members)), shown)
}
