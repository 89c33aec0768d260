package ledger

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestChartersMergeAlikeInAnyOrder(t *testing.T) {
	rule := rapid.Custom(func(t *rapid.T) *peerv1.Rule {
		return &peerv1.Rule{
			Kind: peerv1.Rule_KIND_QUEUE, Subject: rapid.SampledFrom([]string{"A", "**"}).Draw(t, "subject"), Version: rapid.Uint64Range(1, 2).Draw(t, "version"),
			Lifted: rapid.Bool().Draw(t, "lifted"), Managers: rapid.SliceOfN(rapid.SampledFrom([]string{"X", "Y"}), 0, 2).Draw(t, "managers"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		rules := rapid.SliceOf(rule).Draw(t, "rules")
		atOnce, oneByOne := NewCharter("C").With(rules), NewCharter("C")
		for _, r := range rapid.Permutation(rules).Draw(t, "order") {
			oneByOne = oneByOne.With([]*peerv1.Rule{r})
		}
		if !proto.Equal(&peerv1.Contents{Rules: atOnce.Rules()}, &peerv1.Contents{Rules: oneByOne.Rules()}) {
			t.Fatalf("%v differs from %v", atOnce.Rules(), oneByOne.Rules())
		}
	})
}

// A record can be committed just before the rule that forbids it. Replicas must still agree.
func TestASnapshotKeepsARecordThatALaterRuleForbids(t *testing.T) {
	l, restored := New("C"), New("C")
	member := &peerv1.Member{Qmid: "A_1", Name: "A", Version: &peerv1.Version{Counter: 1}, ServerId: "A_1#1"}
	l.Apply(&peerv1.Command{Kind: &peerv1.Command_Publish{Publish: &peerv1.Change{Member: member}}})
	l.Amend([]*peerv1.Rule{{Kind: peerv1.Rule_KIND_JOIN, Version: 1, Managers: []string{"B"}}})
	if restored.absorb(l.Contents()); !proto.Equal(restored.Contents(), l.Contents()) || restored.Member("A_1") == nil {
		t.Fatalf("%v differs from %v", restored.Contents(), l.Contents())
	}
}
