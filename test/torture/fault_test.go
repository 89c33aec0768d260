//go:build linux

package torture

import (
	"fmt"
	"math/rand/v2"
	"slices"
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
	over   chan struct{}
}

func (b *blow) victim() *member { return b.victims[0] }

func (b *blow) upTo(limit time.Duration) time.Duration {
	return time.Duration(b.random.Int64N(int64(limit)))
}

// hold is mostly brief, and one time in four may outlast gossip's and raft's timeouts.
func (b *blow) hold() {
	b.pause(b.upTo(pick(b.random, time.Second, time.Second, time.Second, 5*time.Second)))
}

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

// strike inflicts one fault alone, or a volley of which several overlap. While some are due, it inflicts only those.
func (s *schedule) strike() error {
	const volley = 24
	width, count := pick(s.random, 1, 4, 6, 8), volley
	if len(s.due) > 0 {
		width, count = 6, len(s.due)
	} else if width == 1 {
		count = 1
	}
	for len(s.due) < count {
		s.due = append(s.due, pick(s.random, s.weighted...))
	}
	defer func() { s.due = nil }()
	return s.inflict(width, s.due...)
}

func (s *schedule) aim(f fault) *blow {
	b := &blow{cluster: s.cluster, fault: f, random: split(s.random), over: make(chan struct{})}
	names := f.among
	if len(names) > 0 && !f.every {
		names = []string{pick(s.random, names...)}
	}
	for _, name := range names {
		b.victims = append(b.victims, s.member(name))
	}
	return b
}

// inflict has at most width faults under way at once. Those that share a victim come in their order.
func (s *schedule) inflict(width int, kinds ...fault) error {
	var blows []*blow
	slots, last := make(chan struct{}, width), map[*member]*blow{}
	for _, f := range kinds {
		b := s.aim(f)
		var earlier []*blow
		for _, m := range b.victims {
			if last[m] != nil {
				earlier = append(earlier, last[m])
			}
			last[m] = b
		}
		blows = append(blows, b)
		slots <- struct{}{}
		go func() {
			defer func() { <-slots }()
			b.land(earlier)
		}()
	}
	for _, b := range blows {
		if <-b.over; !b.missed {
			s.count(b.fault.name)
		}
	}
	return s.ctx.Err()
}

func (b *blow) land(earlier []*blow) {
	defer close(b.over)
	for _, other := range earlier {
		<-other.over
	}
	if b.pause(b.upTo(400 * time.Millisecond)); b.ctx.Err() != nil {
		return
	}
	b.say("%s", b.fault.name)
	if err := b.fault.inflict(b); err != nil {
		b.fail(fmt.Errorf("%s: %w", b.fault.name, err))
	}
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
