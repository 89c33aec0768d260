//go:build linux

package group

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/fault/disk"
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
