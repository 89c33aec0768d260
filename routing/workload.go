// Package routing decides where a message goes. It does no I/O and reads no clock.
package routing

import (
	"errors"
	"math"
)

// Why Choose found nothing.
var (
	ErrPutDisabled = errors.New("every instance is put-disabled")
	ErrNoCandidate = errors.New("no instance can be reached")
)

// Health ranks the state of the channel to a candidate; higher is better.
type Health int8

// The zero Health is the best, which a local instance always has.
const (
	// Healthy is running, inactive or starting, toward a member not known to be dead.
	Healthy Health = -iota
	// Failing is retrying, or toward a member that is dead or has left.
	Failing
	// Halted is paused or stopped.
	Halted
)

// Rule is a step of the workload algorithm.
type Rule uint8

// The rules, in the order in which they apply.
const (
	NoRule Rule = iota
	RulePutDisabled
	RuleLocalInstance
	RuleChannelRank
	RuleQueueRank
	RuleSuspended
	RuleHealth
	RuleNetPriority
	RuleChannelPriority
	RuleQueuePriority
	RuleRecentlyUsed
)

// Candidate is an instance of a queue together with one channel to it. A local
// instance takes its channel's figures from its own CLUSRCVR.
type Candidate struct {
	// Host is the same number for all routes to one queue manager, which must be adjacent.
	Host        int
	Local       bool
	PutDisabled bool
	Suspended   bool
	Health      Health

	QueueRank, QueuePriority     int
	ChannelRank, ChannelPriority int
	NetPriority                  int
	Weight                       int
	// LastUsed orders channels by their last use; 0 is never.
	LastUsed uint64

	// Credit is the round-robin's memory. Keep it from one choice to the next.
	Credit int
	// RemovedBy is set by Filter and Choose; NoRule on those that are left.
	RemovedBy Rule
}

// Policy is what the queue manager's own settings add to a choice.
type Policy struct {
	// PreferLocal takes the local instance if it accepts puts.
	PreferLocal bool
	// MaxChannels limits the choice to so many of the most recently used channels; 0 is no limit.
	MaxChannels int
}

// Choose returns the index of the candidate that takes the next message, and moves
// the round-robin on. Over each cycle, shares are exactly in proportion to weights.
func Choose(candidates []Candidate, policy Policy) (int, error) {
	if err := Filter(candidates, policy); err != nil {
		return 0, err
	}
	best, total := -1, 0
	for i := range candidates {
		c := &candidates[i]
		if c.RemovedBy != NoRule {
			continue
		}
		c.Credit += c.Weight
		total += c.Weight
		if best < 0 || c.Credit > candidates[best].Credit {
			best = i
		}
	}
	candidates[best].Credit -= total
	return best, nil
}

// Filter marks each candidate with the rule that removes it. It moves no counter.
func Filter(candidates []Candidate, policy Policy) error {
	if len(candidates) == 0 {
		return ErrNoCandidate
	}
	left, local := 0, false
	for i := range candidates {
		c := &candidates[i]
		c.RemovedBy = RulePutDisabled
		if !c.PutDisabled {
			c.RemovedBy = NoRule
			left++
			local = local || c.Local
		}
	}
	if left == 0 {
		return ErrPutDisabled
	}
	for rule := RuleLocalInstance; rule < RuleRecentlyUsed && left > 1; rule++ {
		switch {
		case rule == RuleNetPriority:
			left -= keepBestRoutes(candidates)
		case rule != RuleLocalInstance || policy.PreferLocal && local:
			left -= keepHighest(candidates, rule)
		}
	}
	if policy.MaxChannels > 0 && left > policy.MaxChannels {
		keepRecentlyUsed(candidates, policy.MaxChannels)
	}
	return nil
}

func (c *Candidate) score(rule Rule) int {
	switch rule {
	case RuleLocalInstance:
		return oneIf(c.Local)
	case RuleChannelRank:
		return c.ChannelRank
	case RuleQueueRank:
		return c.QueueRank
	case RuleSuspended:
		return oneIf(!c.Suspended)
	case RuleHealth:
		return int(c.Health)
	case RuleChannelPriority:
		return c.ChannelPriority
	case RuleQueuePriority:
		return c.QueuePriority
	default:
		return 0
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

func keepHighest(candidates []Candidate, rule Rule) (removed int) {
	lowest, highest := math.MaxInt, math.MinInt
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule {
			score := c.score(rule)
			lowest, highest = min(lowest, score), max(highest, score)
		}
	}
	for i := 0; lowest < highest && i < len(candidates); i++ {
		if c := &candidates[i]; c.RemovedBy == NoRule && c.score(rule) < highest {
			c.RemovedBy = rule
			removed++
		}
	}
	return removed
}

// keepBestRoutes relies on the routes to one host being next to each other.
func keepBestRoutes(candidates []Candidate) (removed int) {
	for start, end := 0, 0; start < len(candidates); start = end {
		highest := 0
		for ; end < len(candidates) && candidates[end].Host == candidates[start].Host; end++ {
			if c := &candidates[end]; c.RemovedBy == NoRule {
				highest = max(highest, c.NetPriority)
			}
		}
		for i := start; i < end; i++ {
			if c := &candidates[i]; c.RemovedBy == NoRule && c.NetPriority < highest {
				c.RemovedBy = RuleNetPriority
				removed++
			}
		}
	}
	return removed
}

// keepRecentlyUsed counts channels, so it never removes a local instance.
func keepRecentlyUsed(candidates []Candidate, limit int) {
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule && !c.Local {
			c.RemovedBy = RuleRecentlyUsed
		}
	}
	for range limit {
		var newest *Candidate
		for i := range candidates {
			if c := &candidates[i]; c.RemovedBy == RuleRecentlyUsed && (newest == nil || c.LastUsed > newest.LastUsed) {
				newest = c
			}
		}
		if newest == nil {
			return
		}
		newest.RemovedBy = NoRule
	}
}
