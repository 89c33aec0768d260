package ledger

import (
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// whole is the set of the member whose name is the first letter of qmid.
func whole(qmid string, incarnation, counter uint64, queues ...string) *peerv1.Change {
	change := &peerv1.Change{Member: &peerv1.Member{
		Qmid: qmid, Name: qmid[:1], Run: fmt.Sprint(incarnation), Version: &peerv1.Version{Incarnation: incarnation, Counter: counter},
		Receivers: []*peerv1.Receiver{{Channel: "TO." + qmid[:1]}},
	}}
	for _, queue := range queues {
		change.Queues = append(change.Queues, &peerv1.Queue{Name: queue})
	}
	return change
}

func altered(change *peerv1.Change, alter func(*peerv1.Change)) *peerv1.Change {
	alter(change)
	return change
}

func publish(change *peerv1.Change) *peerv1.Command {
	return &peerv1.Command{Kind: &peerv1.Command_Publish{Publish: change}}
}

func decide(qmid string, version uint64, removed bool) *peerv1.Command {
	return &peerv1.Command{Kind: &peerv1.Command_Decide{Decide: &peerv1.Removal{Qmid: qmid, Version: version, Removed: removed, Floor: &peerv1.Version{Incarnation: 1, Counter: version}}}}
}

func hosts(l *Ledger, queue string) []string { return slices.Sorted(l.Holders(QueueName(queue))) }

func TestTheRules(t *testing.T) {
	const committed, refused = peerv1.Verdict_KIND_COMMITTED, peerv1.Verdict_KIND_REFUSED
	since := func(counter uint64) func(*peerv1.Change) {
		return func(c *peerv1.Change) {
			c.Base, c.DeletedQueues = &peerv1.Version{Incarnation: 5, Counter: counter}, []string{"Q"}
		}
	}
	l := New("C")
	for _, step := range []struct {
		what    string
		command *peerv1.Command
		verdict peerv1.Verdict_Kind
		hosts   []string
	}{
		{"a new member", publish(whole("A1", 5, 2, "Q")), committed, []string{"A1"}},
		{"an older copy", publish(whole("A1", 5, 1)), committed, []string{"A1"}},
		{"an earlier process", publish(whole("A1", 4, 9)), peerv1.Verdict_KIND_SUPERSEDED, []string{"A1"}},
		{"a change from a base not held", publish(altered(whole("A1", 5, 4), since(3))), peerv1.Verdict_KIND_NEED_WHOLE, []string{"A1"}},
		{"a change from an older base", publish(altered(whole("A1", 5, 4), since(1))), committed, nil},
		{"a taken name", publish(whole("A2", 1, 1, "Q")), refused, nil},
		{"a taken channel", publish(altered(whole("B1", 1, 1, "Q"), func(c *peerv1.Change) { c.Member.Receivers[0].Channel = "TO.A" })), refused, nil},
		{"a withdrawal", publish(altered(whole("A1", 5, 5), func(c *peerv1.Change) { c.Member.Receivers = nil })), committed, nil},
		{"a copy from before it", publish(whole("A1", 5, 2, "Q")), committed, nil},
		{"the freed name", publish(whole("A2", 1, 1, "Q")), committed, []string{"A2"}},
		{"a removal", decide("A2", 1, true), committed, nil},
		{"a readmission made apart from it", decide("A2", 1, false), committed, nil},
		{"the removed member", publish(whole("A2", 2, 1, "Q")), refused, nil},
		{"a readmission", decide("A2", 2, false), committed, nil},
		{"the removal again", decide("A2", 1, true), committed, nil},
		{"a copy from before its removal", publish(whole("A2", 1, 1, "Q")), peerv1.Verdict_KIND_SUPERSEDED, nil},
		{"the readmitted member", publish(whole("A2", 2, 1, "Q")), committed, []string{"A2"}},
		{"an unknown command", &peerv1.Command{}, refused, []string{"A2"}},
	} {
		verdict, _ := l.Apply(step.command)
		check.Equal(t, "verdict on "+step.what, verdict.GetKind(), step.verdict)
		check.Equal(t, "hosts after "+step.what, hosts(l, "Q"), step.hosts)
	}
}

func TestACommittedClaimEvictsAProvisionalOne(t *testing.T) {
	l := NewLayers("C")
	verdict, _ := l.Offer(whole("A1", 1, 1, "Q"))
	check.Equal(t, "verdict", verdict.GetKind(), peerv1.Verdict_KIND_PROVISIONAL)
	check.Equal(t, "provisional", l.Provisional(), []string{"A1"})
	_, touches := l.Commit(publish(whole("A2", 1, 1, "Q")))
	check.Equal(t, "hosts", hosts(l.Served, "Q"), []string{"A2"})
	check.Equal(t, "first touch", fmt.Sprint(touches[0].QMID, touches[0].After == nil, touches[0].Queues), fmt.Sprint("A1", true, []string{"Q"}))
}

// Whatever mix of offers, commits and snapshots a repository has seen, once its provisional
// records have been put to raft it serves exactly what is committed.
func TestServedEndsEqualToCommitted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, leader := NewLayers("C"), New("C")
		var missed bool
		catchUp := func() {
			if missed {
				l.Replace(leader.Contents())
			}
			missed = false
		}
		commit := func(command *peerv1.Command) *peerv1.Verdict {
			catchUp()
			leader.Apply(command)
			verdict, _ := l.Commit(command)
			return verdict
		}
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			qmid, counter := rapid.SampledFrom([]string{"A1", "A2", "B1"}).Draw(t, "owner"), rapid.Uint64Range(1, 8).Draw(t, "counter")
			change := whole(qmid, 1, counter, fmt.Sprint("Q", counter%3), fmt.Sprint("P", counter%2))
			if counter%4 == 0 {
				change.Member.Receivers, change.Queues = nil, nil
			}
			switch rapid.IntRange(0, 5).Draw(t, "step") {
			case 0, 1:
				l.Offer(change)
			case 2, 3:
				commit(publish(change))
			case 4:
				commit(decide(qmid, leader.Removal(qmid).GetVersion()+1, counter%2 == 0))
			default:
				leader.Apply(publish(change))
				missed = true
			}
		}
		catchUp()
		for _, qmid := range l.Provisional() {
			if l.Served.Owner(qmid) == nil {
				continue
			}
			if change := l.Served.Whole(qmid); commit(publish(change)).GetKind() != peerv1.Verdict_KIND_COMMITTED {
				l.Retract(change.GetMember())
			}
		}
		if served := l.Contents(); l.ProvisionalCount() > 0 || !proto.Equal(served, leader.Contents()) {
			t.Fatalf("provisional %v\nserved %v\nleader %v", l.Provisional(), served, leader.Contents())
		}
	})
}
