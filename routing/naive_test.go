package routing

import (
	"cmp"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// naiveFilter applies the rules one at a time, as the table in docs/routing.md gives them.
func naiveFilter(candidates []Candidate, policy Policy) []Rule {
	removed := make([]Rule, len(candidates))
	apply := func(rule Rule, beats func(a, b Candidate) bool) {
		before := slices.Clone(removed)
		for i, loser := range candidates {
			for j, winner := range candidates {
				if before[i] == NoRule && before[j] == NoRule && beats(winner, loser) {
					removed[i] = rule
				}
			}
		}
	}
	health := func(c Candidate) Health {
		if c.Paused {
			return Halted
		}
		return c.Health
	}
	preferred := func(c Candidate) bool { return policy.PreferLocal && c.Local && c.Demand == Read }
	apply(rulePutDisabled, func(_, b Candidate) bool { return b.PutDisabled })
	apply(ruleLocalInstance, func(a, b Candidate) bool { return preferred(a) && !preferred(b) })
	apply(ruleChannelRank, func(a, b Candidate) bool { return a.ChannelRank > b.ChannelRank })
	apply(ruleQueueRank, func(a, b Candidate) bool { return a.QueueRank > b.QueueRank })
	apply(ruleSuspended, func(a, b Candidate) bool { return !a.Suspended && b.Suspended })
	apply(ruleHealth, func(a, b Candidate) bool { return health(a) > health(b) })
	apply(ruleDemand, func(a, b Candidate) bool { return a.Demand > b.Demand })
	apply(ruleNetPriority, func(a, b Candidate) bool { return a.Host == b.Host && a.NetPriority > b.NetPriority })
	apply(ruleChannelPriority, func(a, b Candidate) bool { return a.ChannelPriority > b.ChannelPriority })
	apply(ruleQueuePriority, func(a, b Candidate) bool { return a.QueuePriority > b.QueuePriority })

	var channels []int
	for i, c := range candidates {
		if removed[i] == NoRule && !c.Local {
			channels = append(channels, i)
		}
	}
	slices.SortStableFunc(channels, func(a, b int) int { return cmp.Compare(candidates[b].LastUsed, candidates[a].LastUsed) })
	for place, i := range channels {
		if policy.MaxChannels > 0 && place >= policy.MaxChannels {
			removed[i] = ruleRecentlyUsed
		}
	}
	return removed
}

// drawCandidates makes most values equal, or the later rules would never be reached.
func drawCandidates(t *rapid.T) (candidates []Candidate) {
	rarely := rapid.SampledFrom([]bool{false, false, false, false, false, true})
	digit := rapid.SampledFrom([]int{0, 0, 0, 0, 0, 0, 1, 9})
	for host := range rapid.IntRange(1, 6).Draw(t, "hosts") {
		instance := Candidate{
			Host: host, Seed: Hash(string(rune('A' + host))), Local: host == 0 && rapid.Bool().Draw(t, "local"),
			PutDisabled: rarely.Draw(t, "disabled"), Suspended: rarely.Draw(t, "suspended"), QueueRank: digit.Draw(t, "rank"), QueuePriority: digit.Draw(t, "priority"),
			Demand: rapid.SampledFrom([]Demand{Read, Read, Read, Read, Unread, NearlyFull}).Draw(t, "demand"),
		}
		for route := range rapid.IntRange(1, 3).Draw(t, "routes") {
			c := instance
			c.ChannelRank, c.ChannelPriority, c.NetPriority = digit.Draw(t, "channel rank"), digit.Draw(t, "channel priority"), digit.Draw(t, "net priority")
			c.Weight = rapid.IntRange(1, 99).Draw(t, "weight")
			if !c.Local {
				c.Health = rapid.SampledFrom([]Health{Healthy, Healthy, Healthy, Healthy, Failing, Halted}).Draw(t, "health")
				c.Paused, c.LastUsed = rarely.Draw(t, "paused"), rapid.Uint64Range(0, 5).Draw(t, "last use")
			}
			if !c.Local || route == 0 {
				candidates = append(candidates, c)
			}
		}
	}
	return candidates
}

func TestTheAlgorithmAgreesWithANaiveOne(t *testing.T) {
	seen := map[Rule]bool{}
	for range 20 { // Each call tries a hundred cases.
		rapid.Check(t, func(t *rapid.T) {
			candidates := drawCandidates(t)
			policy := Policy{PreferLocal: rapid.Bool().Draw(t, "prefer local"), MaxChannels: rapid.IntRange(0, 3).Draw(t, "channels")}
			want := naiveFilter(candidates, policy)
			err := Filter(candidates, policy)
			if errors.Is(err, ErrPutDisabled) == slices.Contains(want, NoRule) {
				t.Fatalf("error %v, although the naive rules give %d", err, want)
			}
			cycle, shares := 0, make([]int, len(candidates))
			for i, c := range candidates {
				if seen[c.RemovedBy] = true; c.RemovedBy != want[i] || c.Credit != 0 {
					t.Fatalf("candidate %d has rule %d and credit %d; want rules %d and no credit", i, c.RemovedBy, c.Credit, want)
				} else if c.RemovedBy == NoRule {
					cycle, shares[i] = cycle+c.Weight, c.Weight
				}
			}
			for range cycle {
				chosen, _ := Choose(candidates, policy)
				shares[chosen]--
			}
			if slices.Max(shares) != 0 || slices.Min(shares) != 0 {
				t.Fatalf("one cycle misses the weights by %v", shares)
			}
		})
	}
	if len(seen) != len(ruleTexts) {
		t.Fatalf("the cases have reached only these rules: %v", seen)
	}
}
