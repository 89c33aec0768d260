package routing

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/clusq/clusq/internal/check"
)

func TestEachRuleRemovesWhatItShould(t *testing.T) {
	// In each case the first candidate loses to the second, although it is better by every later rule.
	best := Candidate{ChannelRank: 1, QueueRank: 1, ChannelPriority: 1, QueuePriority: 1}
	cases := map[Rule][2]Candidate{
		rulePutDisabled:     {{PutDisabled: true, Local: true, ChannelRank: 9}, {Health: Halted}},
		ruleLocalInstance:   {best, {Local: true, Suspended: true}},
		ruleChannelRank:     {{QueueRank: 9}, {ChannelRank: 1, Health: Halted}},
		ruleQueueRank:       {{}, {QueueRank: 1, Suspended: true, Health: Failing}},
		ruleSuspended:       {{Suspended: true}, {Health: Halted}},
		ruleHealth:          {{Health: Halted, NetPriority: 9, ChannelPriority: 9}, {Health: Failing}},
		ruleNetPriority:     {{ChannelPriority: 9}, {NetPriority: 1}},
		ruleChannelPriority: {{QueuePriority: 9}, {ChannelPriority: 1}},
		ruleQueuePriority:   {{LastUsed: 9}, {QueuePriority: 1}},
		ruleRecentlyUsed:    {{LastUsed: 1, Weight: 99}, {LastUsed: 2}},
	}
	for rule, pair := range cases {
		chosen := check.Must(Choose(pair[:], Policy{PreferLocal: true, MaxChannels: 1}))(t)
		check.Equal(t, "choice and rules", []int{chosen, int(pair[0].RemovedBy), int(pair[1].RemovedBy)}, []int{1, int(rule), int(NoRule)})
	}
}

func TestNetPriorityComparesOnlyRoutesToOneHost(t *testing.T) {
	candidates := []Candidate{{Host: 0, NetPriority: 9}, {Host: 1}}
	check.OK(t, Filter(candidates, Policy{}))
	check.Equal(t, "rule", candidates[1].RemovedBy, NoRule)
}

func TestNothingToChoose(t *testing.T) {
	_, err := Choose(nil, Policy{})
	check.Equal(t, "no candidate", errors.Is(err, errNoCandidate), true)
	_, err = Choose([]Candidate{{PutDisabled: true}}, Policy{})
	check.Equal(t, "all disabled", errors.Is(err, ErrPutDisabled), true)
}

func TestEveryCycleIsExactlyByWeight(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights := rapid.SliceOfN(rapid.IntRange(1, 99), 1, 8).Draw(t, "weights")
		candidates, cycle := make([]Candidate, len(weights)), 0
		for i, weight := range weights {
			candidates[i], cycle = Candidate{Host: i, Weight: weight}, cycle+weight
		}
		for range 3 {
			shares := make([]int, len(weights))
			for range cycle {
				chosen, err := Choose(candidates, Policy{})
				if err != nil {
					t.Fatal(err)
				}
				shares[chosen]++
			}
			if !slices.Equal(shares, weights) {
				t.Fatalf("shares %v", shares)
			}
		}
	})
}

func TestAChoiceAllocatesNothing(t *testing.T) {
	candidates := equalHosts("A", "B", "C", "D")
	check.Equal(t, "allocations", testing.AllocsPerRun(100, func() {
		_, _ = Choose(candidates, Policy{MaxChannels: 2})
		_, _ = ChooseByKey(candidates, "account-1")
	}), 0)
}

// BenchmarkChoose has four equal instances, so that every rule runs and none ends the choice early.
func BenchmarkChoose(b *testing.B) {
	candidates := equalHosts("A", "B", "C", "D")
	b.ReportAllocs()
	for b.Loop() {
		_, _ = Choose(candidates, Policy{MaxChannels: 999999999})
	}
}

func BenchmarkChooseByKey(b *testing.B) {
	candidates := equalHosts("A", "B", "C", "D")
	b.ReportAllocs()
	for b.Loop() {
		_, _ = ChooseByKey(candidates, "account-1234567")
	}
}

func TestAnUnknownRuleHasWords(t *testing.T) {
	check.Equal(t, "the first beyond the last", Rule(len(ruleTexts)).String(), "unknown rule 12")
}
