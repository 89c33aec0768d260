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
			if said := log(); err == nil && (!strings.Contains(said, "the queue manager stops") || !strings.Contains(said, "input/output error")) {
				return fmt.Errorf("%s has not said why it stopped:\n%s", m.Name, said)
			}
			return err
		})
	}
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
		for _, pattern := range []string{"seat", "*/raft.db", "*/snapshots/*/state.bin", "*/snapshots/*/meta.json"} {
			found, _ := filepath.Glob(filepath.Join(m.Data(), "raft", "*", pattern))
			if found = slices.DeleteFunc(found, func(path string) bool { return strings.Contains(path, ".damaged") || strings.Contains(path, ".tmp/") }); len(found) == 1 {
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
