//go:build linux

package group

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/fault/disk"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// seatsLife takes a seat, keeps two snapshots, changes to another log, and retires.
func seatsLife(t *testing.T, f folder) {
	fatal := func(err error) { t.Error(err) }
	for _, id := range []string{"R#ONE", "R#TWO"} {
		check.OK(t, f.createLog(id, fatal))
		check.OK(t, f.writeSeat(&diskv1.Seat{ServerId: id}))
		check.OK(t, f.dropOtherLogs(id))
		kept := check.Must(openSnapshots(f.disk, homeOf(f.dir, id), fatal))(t)
		for index := range uint64(2) {
			check.OK(t, kept.keep(&diskv1.RaftSnapshot{Index: index + 1, Configuration: raft.EncodeConfiguration(raft.Configuration{})}))
		}
	}
	check.OK(t, f.remove())
}

func TestAPowerLossAtAnyStepLeavesNoDamage(t *testing.T) {
	const seeds = 3
	for step, cut := 0, true; cut; step++ {
		for seed := range uint64(seeds) {
			d, dir := check.Must(disk.New(filepath.Join(t.TempDir(), "attic")))(t), filepath.Join(t.TempDir(), "raft", "43")
			cut = false
			d.SetTrap(disk.Trap{Steps: step}, func() {
				cut = true
				check.Must(d.CutPower(rand.New(rand.NewPCG(seed, uint64(step)))))(t)
				runtime.Goexit()
			})
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				seatsLife(t, folder{d, dir})
			}()
			<-ended
			check.Equal(t, fmt.Sprint("the damage after step ", step), fmt.Sprint(Verify(dir)), "<nil>")
			check.Equal(t, "the first step is cut", cut || step > 0, true)
		}
	}
}

func TestALogThatAnInstalledSnapshotHasPassedIsDropped(t *testing.T) {
	dir, fatal := usedFolder(t), func(err error) { t.Fatal(err) }
	home := homeOf(dir, serverID)
	kept := check.Must(openSnapshots(vfs.Default, home, fatal))(t)
	install := func(index uint64) error {
		return snapshot{&diskv1.RaftState{Index: index}}.Persist(check.Must(kept.Create(raft.SnapshotVersionMax, index, 3, raft.Configuration{}, 1, nil))(t))
	}
	check.OK(t, install(100))
	check.Fails(t, install(50), "older")

	s := &server{fsm: &fsm{machine: idleMachine{}, reconfigured: func() {}}, log: check.Must(openBolt(home, false, fatal))(t)}
	check.OK(t, s.restore(kept))
	check.OK(t, s.log.StoreLog(&raft.Log{Index: 101, Term: 3}))
	check.OK(t, s.log.Close())
	check.OK(t, Verify(dir))
}

type idleMachine struct{ Machine }

func (idleMachine) Replace(*peerv1.Contents) {}
