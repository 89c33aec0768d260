//go:build linux

package torture

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/fault/disk"
	"github.com/clusq/clusq/internal/fault/rig"
)

var diskFaults = []fault{
	{name: "power loss", among: everyone, weight: 40, inflict: func(b *blow) error { return b.bounce(b.victim(), losePower) }},
	{name: "power loss during a start", among: everyone, weight: 8, inflict: func(b *blow) error { return b.bounce(b.victim(), b.twice(losePower)) }},
	{name: "power loss of every member", among: everyone, every: true, weight: 1, inflict: func(b *blow) error {
		if err := together(b.victims, (*member).rig); err != nil {
			return err
		}
		return b.bounceAll(losePower)
	}},
	{name: "power loss in the midst of raft's writing", among: repositories, weight: 16, inflict: func(b *blow) error {
		return b.interruptRaft(rig.Order{CutPower: true}, rig.PowerCutStatus)
	}},
	{name: "failed write or sync of raft's", among: repositories, weight: 6, inflict: func(b *blow) error {
		return b.interruptRaft(rig.Order{Disk: pick(b.random, disk.FailsWrites, disk.FailsSyncs)}, 1)
	}},
	{name: "power loss as a seat is taken or given up", among: []string{"B"}, weight: 6, inflict: losePowerOverSeat},
	{name: "failed write", among: everyone, weight: 8, inflict: failDisk(disk.FailsWrites)},
	{name: "failed sync", among: everyone, weight: 8, inflict: failDisk(disk.FailsSyncs)},
	{name: "nearly full disk", among: everyone, weight: 6, inflict: fillDisk},
}

func losePower(m *member) error {
	if err := m.rig(); err != nil {
		return err
	}
	return m.cutPower()
}

func failDisk(ailment disk.Ailment) func(*blow) error {
	return func(b *blow) error {
		return b.bounce(b.victim(), func(m *member) error {
			if err := m.rig(); err != nil {
				return err
			}
			log := m.logFrom()
			err := m.end(1, func() error {
				_ = m.order(rig.Order{Disk: ailment})               // It may end before it answers.
				_ = m.run("ALTER QMGR DESCR('something to write')") // No other may come.
				return nil
			})
			return errors.Join(err, m.explainsFailure(log()))
		})
	}
}

func (m *member) explainsFailure(log string) error {
	if !strings.Contains(log, "the queue manager stops") || !strings.Contains(log, "input/output error") {
		return fmt.Errorf("%s has not said why it stopped:\n%s", m.Name, log)
	}
	return nil
}

// ambush has an order carried out at one of the next steps in raft's files, while provoke makes some.
// Raft writes seldom, so a fault at a random time would hardly ever meet it. If there are too few steps, the power is cut after them.
func (b *blow) ambush(order rig.Order, status, steps int, provoke func(*member)) error {
	return b.bounce(b.victim(), func(m *member) error {
		if err := m.rig(); err != nil {
			return err
		}
		order.Trap = &disk.Trap{Within: filepath.Join(m.Data(), "raft"), Steps: b.random.IntN(steps)}
		log := m.logFrom()
		m.doom()
		_ = m.order(order) // It may end before it answers.
		b.missed = !b.watchFor(func() bool {
			provoke(m)
			return m.ended()
		})
		if b.missed {
			_ = m.order(rig.Order{CutPower: true}) // It never answers.
			m.Wait()
			return nil
		}
		err := m.end(status, func() error { return nil })
		if !order.CutPower {
			err = errors.Join(err, m.explainsFailure(log()))
		}
		return err
	})
}

func (b *blow) interruptRaft(order rig.Order, status int) error {
	const stepsToASnapshot = 80
	return b.ambush(order, status, stepsToASnapshot, func(m *member) { _ = m.fillLog(b.random) })
}

func losePowerOverSeat(b *blow) error {
	const stepsToTake, stepsToGiveUp = 60, 20
	hit := false
	for _, change := range []struct {
		command string
		steps   int
	}{{"ALTER QMGR REPOS(C)", stepsToTake}, {"ALTER QMGR REPOS(' ')", stepsToGiveUp}} {
		var once sync.Once
		err := b.ambush(rig.Order{CutPower: true}, rig.PowerCutStatus, change.steps, func(m *member) { once.Do(func() { _ = m.run(change.command) }) })
		if err != nil {
			return err
		}
		hit = hit || !b.missed
		if err := b.victim().run(change.command); err != nil { // The first may have been lost.
			return err
		}
	}
	b.missed = !hit
	return nil
}

func fillDisk(b *blow) error {
	const noSpace = client.Reason(2056)
	m := b.victim()
	// The put is never committed, and so needs no place in the ledger.
	awaitPut := func(want error) error {
		return b.await(fmt.Sprint("a put to give ", want), func() error {
			return m.visit(func(ctx context.Context, conn *client.Conn) error {
				_, err := conn.Begin().PutOne(ctx, client.Destination{Queue: "SYSTEM.DEFAULT.LOCAL.QUEUE"}, client.Message{})
				if !errors.Is(err, want) {
					return errors.Join(errors.New("it gives something else"), err)
				}
				return nil
			})
		})
	}
	if err := errors.Join(m.rig(), m.order(rig.Order{Disk: disk.NearlyFull}), awaitPut(noSpace)); err != nil {
		return err
	}
	b.hold()
	return errors.Join(m.order(rig.Order{}), awaitPut(nil))
}

// raftDamage comes at most once between two checks, since two repositories that lose their votes together do need an administrator.
var raftDamage = fault{name: "damaged raft files", among: repositories, inflict: func(b *blow) error {
	return b.bounce(b.victim(), func(m *member) error {
		if err := m.stop(); err != nil {
			return err
		}
		var files []string
		for _, pattern := range []string{"seat", "*/raft.db", "*/snapshot"} {
			found, _ := filepath.Glob(filepath.Join(m.Data(), "raft", "*", pattern))
			if found = slices.DeleteFunc(found, func(path string) bool { return strings.Contains(path, ".damaged") }); len(found) == 1 {
				files = append(files, found...)
			}
		}
		file := pick(b.random, files...)
		data, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		const meaningful = 16 // In each of them, this byte counts.
		if m.damaged++; b.random.IntN(2) == 0 {
			data = data[:meaningful]
		} else {
			data[meaningful] ^= 1
		}
		b.say("leaving %d bytes in %s", len(data), file)
		return os.WriteFile(file, data, 0o600)
	})
}}
