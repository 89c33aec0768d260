// Package routing decides where a message goes. It does no I/O and reads no clock.
//
// A program that embeds a queue manager needs only [Exit], to take part in that decision.
package routing

import (
	"errors"
	"fmt"
	"math/bits"
)

// ErrPutDisabled is how a choice fails when no candidate takes puts.
var ErrPutDisabled = errors.New("every instance is put-disabled")

var errNoCandidate = errors.New("no instance can be reached")

// Health ranks the state of the channel to a candidate; higher is better.
type Health int8

// The zero Health is the best, which a local instance always has.
const (
	// Healthy is running, inactive or starting, toward a member not known to be dead.
	Healthy Health = -iota
	// Failing is retrying, or toward a member that is dead or has left.
	Failing
	// Halted is stopped.
	Halted
)

// Demand ranks an instance by how it is being read; higher is better.
type Demand int8

// The zero Demand is the best, which an instance that does not follow its readers always has.
const (
	Read Demand = -iota
	Unread
	NearlyFull
)

// Rule is a step of the workload algorithm.
type Rule uint8

// NoRule has removed nothing. The rules follow it in the order in which they apply.
const (
	NoRule Rule = iota
	rulePutDisabled
	ruleLocalInstance
	ruleChannelRank
	ruleQueueRank
	ruleSuspended
	ruleHealth
	ruleDemand
	ruleNetPriority
	ruleChannelPriority
	ruleQueuePriority
	ruleRecentlyUsed
)

var ruleTexts = [...]string{
	rulePutDisabled:     "it has PUT(DISABLED)",
	ruleLocalInstance:   "the local instance is preferred (CLWLUSEQ)",
	ruleChannelRank:     "another channel has a higher CLWLRANK",
	ruleQueueRank:       "another instance has a higher CLWLRANK",
	ruleSuspended:       "its queue manager is suspended",
	ruleHealth:          "another channel is in a better state",
	ruleDemand:          "another instance has a reader, or more room (CLWLREAD)",
	ruleNetPriority:     "another channel to it has a higher NETPRTY",
	ruleChannelPriority: "another channel has a higher CLWLPRTY",
	ruleQueuePriority:   "another instance has a higher CLWLPRTY",
	ruleRecentlyUsed:    "it is not among the most recently used channels (CLWLMRUC)",
}

// String says why the rule removes a candidate; it is empty for NoRule.
func (r Rule) String() string {
	if int(r) >= len(ruleTexts) {
		return fmt.Sprintf("unknown rule %d", uint8(r))
	}
	return ruleTexts[r]
}

// Candidate is an instance of a queue together with one channel to it. A local
// instance takes its channel's figures from its own CLUSRCVR.
type Candidate struct {
	// Host is the same number for all routes to one queue manager, which must be adjacent.
	Host        int
	Local       bool
	PutDisabled bool
	Suspended   bool
	Health      Health
	// Paused is true while the instance refuses what its channel brings. It ranks as Halted.
	Paused bool
	Demand Demand
	// Seed is the Hash of its queue manager's name.
	Seed uint64

	// Ranks and priorities are from 0 to 9.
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
	// PreferLocal takes the local instance if it accepts puts and is being read.
	PreferLocal bool
	// MaxChannels limits the choice to so many of the most recently used channels; 0 is no limit.
	MaxChannels int
	// keyed leaves out what changes with load, which would scatter a key's messages.
	keyed bool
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
		return errNoCandidate
	}
	// The rules from the ranks to the demand, and then the priorities, each compare as one number.
	best, left := uint64(0), 0
	for i := range candidates {
		best = max(best, candidates[i].standing(policy))
	}
	if best < 1<<putShift {
		for i := range candidates {
			candidates[i].RemovedBy = rulePutDisabled
		}
		return ErrPutDisabled
	}
	for i := range candidates {
		c := &candidates[i]
		if c.RemovedBy = firstDifference(c.standing(policy), best, ruleDemand); c.RemovedBy == NoRule {
			left++
		}
	}
	if left > 1 {
		keepBestRoutes(candidates)
		left = keepHighestPriority(candidates)
	}
	if policy.MaxChannels > 0 && left > policy.MaxChannels {
		keepRecentlyUsed(candidates, policy.MaxChannels)
	}
	return nil
}

const putShift = 8 * (ruleDemand - rulePutDisabled)

// standing has a byte for each rule from rulePutDisabled, the highest, down to ruleDemand.
func (c *Candidate) standing(policy Policy) uint64 {
	health, demand := c.Health, c.Demand
	if policy.keyed {
		demand = Read
	} else if c.Paused {
		health = Halted
	}
	return oneIf(!c.PutDisabled)<<48 | oneIf(policy.PreferLocal && c.Local && demand == Read)<<40 | uint64(c.ChannelRank)<<32 | uint64(c.QueueRank)<<24 |
		oneIf(!c.Suspended)<<16 | uint64(health-Halted)<<8 | uint64(demand-NearlyFull)
}

// firstDifference names the rule of the highest byte in which two numbers differ. last is that of the lowest byte.
func firstDifference(a, b uint64, last Rule) Rule {
	if a == b {
		return NoRule
	}
	return last - Rule((bits.Len64(a^b)-1)/8)
}

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}

func (c *Candidate) priority() uint64 { return uint64(c.ChannelPriority)<<8 | uint64(c.QueuePriority) }

func keepHighestPriority(candidates []Candidate) (left int) {
	best := uint64(0)
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule {
			best = max(best, c.priority())
		}
	}
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule {
			if c.RemovedBy = firstDifference(c.priority(), best, ruleQueuePriority); c.RemovedBy == NoRule {
				left++
			}
		}
	}
	return left
}

// keepBestRoutes relies on the routes to one host being next to each other.
func keepBestRoutes(candidates []Candidate) {
	for start, end := 0, 0; start < len(candidates); start = end {
		highest := 0
		for ; end < len(candidates) && candidates[end].Host == candidates[start].Host; end++ {
			if c := &candidates[end]; c.RemovedBy == NoRule {
				highest = max(highest, c.NetPriority)
			}
		}
		for i := start; i < end; i++ {
			if c := &candidates[i]; c.RemovedBy == NoRule && c.NetPriority < highest {
				c.RemovedBy = ruleNetPriority
			}
		}
	}
}

// keepRecentlyUsed counts channels, so it never removes a local instance.
func keepRecentlyUsed(candidates []Candidate, limit int) {
	for i := range candidates {
		if c := &candidates[i]; c.RemovedBy == NoRule && !c.Local {
			c.RemovedBy = ruleRecentlyUsed
		}
	}
	for range limit {
		var newest *Candidate
		for i := range candidates {
			if c := &candidates[i]; c.RemovedBy == ruleRecentlyUsed && (newest == nil || c.LastUsed > newest.LastUsed) {
				newest = c
			}
		}
		if newest == nil {
			return
		}
		newest.RemovedBy = NoRule
	}
}
