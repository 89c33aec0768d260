//go:build linux

package torture

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// fault is a kind of trouble. It is over, and all its victims run again, when inflict returns.
type fault struct {
	name string
	// It takes one victim from among these, or every one, and nothing else touches those meanwhile.
	// A fault of the network has none, and so combines with anything.
	among   []string
	every   bool
	weight  int
	inflict func(*blow) error
}

var faults = slices.Concat(processFaults, networkFaults, diskFaults, definitionFaults, leaderFaults)

// blow is one occurrence of a fault.
type blow struct {
	*cluster
	fault   fault
	random  *rand.Rand
	victims []*member
	// missed is set by a fault that found nothing to hit, and then is not counted.
	missed bool
}

func (b *blow) victim() *member { return b.victims[0] }

func (b *blow) upTo(limit time.Duration) time.Duration {
	return time.Duration(b.random.Int64N(int64(limit)))
}

// hold is mostly brief, and one time in four may outlast gossip's and raft's timeouts.
func (b *blow) hold() { b.pause(b.upTo([]time.Duration{1, 1, 1, 5}[b.random.IntN(4)] * time.Second)) }

func pick[T any](random *rand.Rand, items ...T) T { return items[random.IntN(len(items))] }

// schedule turns a seed into faults. It fixes which they are, their victims and their lengths, though not the timing of the processes.
type schedule struct {
	*cluster
	random *rand.Rand
	// due has the faults that come next. Each kind comes once before chance takes over.
	due, weighted []fault
	counts        map[string]int
	total         int
}

func (c *cluster) newSchedule(random *rand.Rand, kinds []fault) *schedule {
	s := &schedule{cluster: c, random: random, due: slices.Clone(kinds), counts: map[string]int{}}
	random.Shuffle(len(s.due), func(i, j int) { s.due[i], s.due[j] = s.due[j], s.due[i] })
	for _, f := range kinds {
		s.weighted = append(s.weighted, slices.Repeat([]fault{f}, f.weight)...)
	}
	return s
}

// strike inflicts one fault alone, or up to five at once.
func (s *schedule) strike() error {
	var blows []*blow
	free := slices.Clone(everyone)
	for range pick(s.random, 1, 3, 4, 5, 5) {
		if len(s.due) == 0 {
			s.due = append(s.due, pick(s.random, s.weighted...))
		}
		if b := s.aim(s.due[0], &free); b != nil {
			blows, s.due = append(blows, b), s.due[1:]
		}
	}
	return s.inflict(blows...)
}

// aim returns nil if the fault's victims are taken.
func (s *schedule) aim(f fault, free *[]string) *blow {
	names := slices.DeleteFunc(slices.Clone(f.among), func(name string) bool { return !slices.Contains(*free, name) })
	switch {
	case len(f.among) > 0 && len(names) == 0, f.every && len(names) < len(f.among):
		return nil
	case len(names) > 0 && !f.every:
		names = []string{pick(s.random, names...)}
	}
	b := &blow{cluster: s.cluster, fault: f, random: split(s.random)}
	for _, name := range names {
		b.victims = append(b.victims, s.member(name))
	}
	*free = slices.DeleteFunc(*free, func(name string) bool { return slices.Contains(names, name) })
	return b
}

func (s *schedule) inflict(blows ...*blow) error {
	var striking sync.WaitGroup
	for _, b := range blows {
		striking.Go(func() {
			s.pause(b.upTo(500 * time.Millisecond))
			b.say("%s", b.fault.name)
			if err := b.fault.inflict(b); err != nil {
				s.fail(fmt.Errorf("%s: %w", b.fault.name, err))
			}
		})
	}
	striking.Wait()
	for _, b := range blows {
		if !b.missed {
			s.count(b.fault.name)
		}
	}
	return s.ctx.Err()
}

func (s *schedule) count(name string) {
	s.counts[name]++
	s.total++
}

// say writes to the file faults.log, beside the members' logs.
func (b *blow) say(format string, args ...any) {
	var names []string
	for _, m := range b.victims {
		names = append(names, m.Name)
	}
	b.log.Info(fmt.Sprintf(format, args...), "victims", names)
}
