//go:build linux

package torture

import (
	"slices"
	"time"

	"github.com/clusq/clusq/test/torture/internal/wire"
)

var networkFaults = []fault{
	{name: "partition", weight: 25, inflict: func(b *blow) error { return b.trouble(wire.Trouble{Paths: b.divide(), Blocked: true}) }},
	{name: "one-way partition", weight: 20, inflict: blockOneWay},
	{name: "delay", weight: 15, inflict: func(b *blow) error {
		return b.trouble(wire.Trouble{Paths: b.divide(), Delay: b.upTo(400 * time.Millisecond)})
	}},
	{name: "cut connections", weight: 25, inflict: cut},
	{name: "half-open connections", weight: 5, inflict: func(b *blow) error {
		b.missed = b.net.Strand(wire.Both([]string{pick(b.random, everyone...)}, append(b.side(), wire.Client))) == 0
		return nil
	}},
}

// side is one to three queue managers.
func (b *blow) side() (names []string) {
	for _, i := range b.random.Perm(len(everyone))[:1+b.random.IntN(3)] {
		names = append(names, everyone[i])
	}
	return names
}

// divide returns the paths between one side and the rest, which may include the applications.
func (b *blow) divide() []wire.Path {
	side := b.side()
	rest := slices.DeleteFunc(slices.Clone(everyone), func(name string) bool { return slices.Contains(side, name) })
	if b.random.IntN(3) == 0 {
		rest = append(rest, wire.Client)
	}
	b.say("between %v and %v", side, rest)
	return wire.Both(side, rest)
}

func (b *blow) trouble(trouble wire.Trouble) error {
	defer b.net.Cause(trouble)()
	b.hold()
	return nil
}

// oneWay keeps one of each pair of paths.
func (b *blow) oneWay() (paths []wire.Path) {
	direction := b.random.IntN(2)
	for pair := range slices.Chunk(b.divide(), 2) {
		paths = append(paths, pair[direction])
	}
	return paths
}

func blockOneWay(b *blow) error { return b.trouble(wire.Trouble{Paths: b.oneWay(), Blocked: true}) }

// cut first holds up one direction, so that messages or their confirmations are sure to be in flight.
func cut(b *blow) error {
	held := b.oneWay()
	both := slices.Clone(held)
	for _, path := range held {
		both = append(both, wire.Path{From: path.To, To: path.From})
	}
	defer b.net.Cause(wire.Trouble{Paths: held, Blocked: true})()
	b.pause(b.upTo(300 * time.Millisecond))
	b.missed = b.net.Cut(both) == 0
	return nil
}

// partitionForLong outlasts the keepalives, and gossip's memory of the dead.
func (s *schedule) partitionForLong() (heal func()) {
	b := &blow{cluster: s.cluster, random: split(s.random)}
	b.say("long partition")
	lift, due := s.net.Cause(wire.Trouble{Paths: b.divide(), Blocked: true}), time.Now().Add(45*time.Second)
	timer := time.AfterFunc(time.Until(due), lift)
	s.count("long partition")
	return func() {
		s.pause(time.Until(due))
		timer.Stop()
		lift()
	}
}
