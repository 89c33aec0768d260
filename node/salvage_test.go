package node

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/folder"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

var salvages = flag.Int("salvages", 3, "how often the salvage test flips a bit in each table and log")

// contents takes every message from the local queues, and gives the queue of each body.
func (m *member) contents() map[string]string {
	where := map[string]string{}
	for _, queue := range m.show("QLOCAL(*) WHERE(USAGE EQ NORMAL)", "QUEUE") {
		if !strings.HasPrefix(queue, "SYSTEM.") && queue != "OUT" {
			for _, body := range m.drain(queue) {
				where[body] = queue
			}
		}
	}
	return where
}

func TestWhateverIsDamagedTheSalvagedFolderRunsAndTheReportIsTrue(t *testing.T) {
	l := newLab(t)
	m, partner := l.start("A"), l.start("B")
	m.connect(partner, "OUT")
	m.run("DEFINE QREMOTE(AWAY) RNAME(Q) RQMNAME(B) XMITQ(OUT)")
	partner.run("DEFINE QLOCAL(Q)")
	m.put("AWAY", "first")
	m.awaitCarried("OUT", 1)
	m.put("AWAY", "in doubt")
	partner.expect("Q", "first", "in doubt")
	m.losePower() // It has not synced the confirmation.
	partner.stop()
	want := map[string]string{}
	for life := range 2 {
		m.restart().put("AWAY", check.Numbered(fmt.Sprint("away", life), 50)...)
		for _, queue := range check.Numbered(fmt.Sprint("Q", life), 5) {
			m.run("DEFINE QLOCAL(" + queue + ")")
			bodies := check.Numbered(queue, 30)
			m.put(queue, bodies...)
			m.receive(queue, 10)
			for _, body := range bodies[10:] {
				want[body] = queue
			}
		}
	}
	m.await("CHSTATUS(A.OUT) SAVED", "INDOUBT", "YES")
	m.stop()
	sound, data, random := m.backup(), m.config.Data, rand.New(rand.NewPCG(1, 0))
	sawLoss, sawStray := false, false
	for _, name := range sorted(check.Must(sound.List(data + "/store"))(t)...) {
		if !slices.Contains([]string{".sst", ".log"}, path.Ext(name)) {
			continue
		}
		for range *salvages {
			m.disk = sound.CrashClone(vfs.CrashCloneCfg{})
			file := check.Must(m.disk.UnsafeGetFileDataBuffer(data + "/store/" + name))(t)
			at := random.IntN(len(file))
			file[at] ^= 1

			options := storetest.Options(m.disk)
			options.Dir, m.config.Data = data, data+".new"
			stopped := check.Must(folder.OpenStopped(options))(t)
			_, report, err := stopped.Salvage(m.config.Data)
			check.OK(t, err)
			check.OK(t, stopped.Close())
			what := fmt.Sprintf("after a flip in %s at %d, and the report %q, ", name, at, report.Lines())

			got := m.start().contents()
			m.stop()
			check.Equal(t, what+"a loss is hidden", report.Whole() && !maps.Equal(got, want), false)
			reported, missing := 0, 0
			for _, list := range report.Lists {
				reported, sawStray = reported+max(0, list.Recorded-list.Found), sawStray || list.Stray
			}
			for body, queue := range want {
				if got[body] == "" {
					missing++
				} else if !strings.HasPrefix(got[body], "SALVAGED.") {
					check.Equal(t, what+"the queue of "+body, got[body], queue)
				}
			}
			sawLoss = sawLoss || missing > 0 && reported >= missing
			check.Equal(t, what+"half are kept", missing <= len(want)/2, true)
			options.Dir = m.config.Data
			check.Equal(t, "damage in the new folder", check.Must(store.Verify(options))(t), nil)
		}
	}
	check.Equal(t, "some run has counted a loss, and some has sheltered messages", [2]bool{sawLoss, sawStray}, [2]bool{true, true})
}
