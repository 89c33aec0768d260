//go:build linux

package torture

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/clusq/clusq/test/torture/internal/wire"
)

// Changes of definitions are no faults, and are not counted as such.
var definitionFaults = []fault{
	{name: "a queue altered", among: hosts["WORK"], weight: 20, inflict: func(b *blow) error {
		change := pick(b.random, "PUT(DISABLED)", "MAXDEPTH(3)", "CLWLPRTY(5)", "CLWLUSEQ(ANY)", "GET(DISABLED)")
		return b.alter("ALTER QLOCAL(WORK) "+change, "ALTER QLOCAL(WORK) PUT(ENABLED) GET(ENABLED) CLWLPRTY(0) CLWLUSEQ(QMGR)"+unlimited)
	}},
	{name: "a member suspended", among: insiders, weight: 8, inflict: func(b *blow) error {
		return b.alter("SUSPEND QMGR CLUSTER(C) MODE("+pick(b.random, "QUIESCE", "FORCE")+")", "RESUME QMGR CLUSTER(C)")
	}},
	{name: "a channel stopped", among: insiders, weight: 8, inflict: func(b *blow) error {
		channel := "CHANNEL(TO." + b.victim().Name + ")"
		return b.alter("STOP "+channel+" MODE("+pick(b.random, "QUIESCE", "FORCE")+")", "START "+channel)
	}},
	{name: "a channel altered, and queues made and deleted", among: insiders, weight: 20, inflict: func(b *blow) error {
		queue := func() string { return fmt.Sprint("QLOCAL(SPARE", b.random.IntN(8), ")") }
		doomed := queue()
		return b.alter(
			fmt.Sprintf("ALTER CHANNEL(TO.%s) CHLTYPE(CLUSRCVR) BATCHSZ(%d) BATCHINT(%d) CLWLWGHT(%d) COMPMSG(%s) NPMSPEED(%s)", b.victim().Name,
				pick(b.random, 7, 50, 999), pick(b.random, 0, 0, 20), 1+b.random.IntN(99), pick(b.random, "NONE", "LZ4FAST"), pick(b.random, "FAST", "NORMAL")),
			fmt.Sprintf("DEFINE %s CLUSTER(C) DESCR('%d') REPLACE", queue(), b.random.Uint32()), "DEFINE "+doomed+" CLUSTER(C) REPLACE", "DELETE "+doomed)
	}},
	{name: "a cache refreshed", among: insiders, weight: 6, inflict: func(b *blow) error { return b.alter("REFRESH CLUSTER(C)") }},
}

// alter holds after the first command.
func (b *blow) alter(commands ...string) error {
	b.missed = true
	b.say("%s", strings.Join(commands, "; "))
	if err := b.victim().run(commands[0]); err != nil {
		return err
	}
	b.hold()
	return b.victim().run(commands[1:]...)
}

var leaderFaults = []fault{
	{name: "leader lost during a change of voters", among: []string{"R1", "R2", "R3", "B"}, every: true, weight: 3, inflict: loseLeaderOverVoters},
	{name: "leader lost during a snapshot", among: repositories, every: true, weight: 3, inflict: loseLeaderOverSnapshot},
}

// leader is nil if other faults have left the group without one.
func (b *blow) leader() (leader *member) {
	b.watchFor(func() bool {
		for _, name := range repositories {
			if status, _ := b.member(name).status(); len(status.GetClusters()) > 0 && status.GetClusters()[0].GetLeader() == name {
				leader = b.member(name)
			}
		}
		if leader == nil {
			b.pause(100 * time.Millisecond)
		}
		return leader != nil
	})
	return leader
}

// loseLeaderOverVoters promotes B and demotes it, and kills the leader as it seats B and as it unseats it.
func loseLeaderOverVoters(b *blow) error {
	b.missed = true
	for _, repos := range []string{"C", "' '"} {
		leader := b.leader()
		err := together([]func() error{
			func() error { return b.member("B").run("ALTER QMGR REPOS(" + repos + ")") },
			func() error {
				if leader == nil {
					return nil
				}
				if log := leader.logFrom(); repos != "C" {
					b.pause(b.upTo(100 * time.Millisecond))
				} else if b.watchFor(func() bool { return strings.Contains(log(), "is catching up") }) {
					b.missed = false
					b.pause(b.upTo(30 * time.Millisecond))
				}
				return b.bounce(leader, (*member).kill)
			},
		}, func(step func() error) error { return step() })
		if err != nil {
			return err
		}
	}
	return nil
}

// loseLeaderOverSnapshot keeps a follower away until the others have cut their logs, and ends the leader, or at times the follower, as the snapshot arrives.
func loseLeaderOverSnapshot(b *blow) error {
	if err := together(b.victims, (*member).rig); err != nil { // That build takes snapshots often.
		return err
	}
	leader := b.leader()
	if b.missed = true; leader == nil {
		return nil
	}
	follower := b.victims[(slices.Index(b.victims, leader)+1+b.random.IntN(2))%len(b.victims)]
	err := follower.kill()
	for step, deadline := 0, time.Now().Add(5*time.Second); step < 20 && time.Now().Before(deadline); step++ {
		err = errors.Join(err, leader.fillLog(b.random))
	}
	snapshots := func() (written []time.Time) {
		found, _ := filepath.Glob(filepath.Join(follower.Data(), "raft", "*", "*", "snapshot*"))
		for _, path := range found {
			if info, err := os.Stat(path); err == nil {
				written = append(written, info.ModTime())
			}
		}
		return written
	}
	before := snapshots()
	defer b.net.Cause(wire.Trouble{Paths: wire.Both([]string{leader.Name}, []string{follower.Name}), Delay: 20 * time.Millisecond})()
	if err = errors.Join(err, follower.start(rigged)); err != nil {
		return err
	}
	b.missed = !b.watchFor(func() bool { return !slices.Equal(snapshots(), before) })
	return b.bounce(pick(b.random, leader, leader, follower), pick(b.random, (*member).kill, (*member).cutPower))
}

// fillLog adds an entry to raft's log.
func (m *member) fillLog(random *rand.Rand) error {
	return m.run(fmt.Sprintf("DEFINE QLOCAL(FILLER) CLUSTER(C) DESCR('%d') REPLACE", random.Uint32()))
}
