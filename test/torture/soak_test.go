//go:build linux

package torture

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/fault/rig"
)

var soak = flag.Duration("soak", 0, "how long TestSoak runs; it is skipped without")

// gauge is something that must not grow. The last quarter of a soak may exceed the second by a quarter, and by slack.
type gauge struct {
	name  string
	slack int
	read  func(*member) (int, error)
}

var gauges = []gauge{
	{"memory, MB", 15, func(m *member) (int, error) {
		var size, resident int
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", m.PID()))
		_, errScan := fmt.Sscan(string(text), &size, &resident)
		return resident * os.Getpagesize() / 1e6, errors.Join(err, errScan)
	}},
	{"goroutines", 20, func(m *member) (int, error) { return rig.Give(m.PID(), rig.Order{}) }},
	{"descriptors", 10, func(m *member) (int, error) {
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", m.PID()))
		return len(open), err
	}},
	{"disk, MB", 35, func(m *member) (int, error) { // The slack is two of Pebble's logs.
		var bytes int64
		err := filepath.Walk(m.Data(), func(_ string, info fs.FileInfo, err error) error {
			if err == nil { // Files come and go meanwhile.
				bytes += info.Size()
			}
			return nil
		})
		return int(bytes / 1e6), err
	}},
}

// TestSoak has only the faults that leave the processes running, since a restart would hide a leak.
func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("give -soak 20m")
	}
	type series struct{ gauge, member string }
	c, random, samples := newCluster(t, allRigged), seeded(t), map[series][]int{}
	s, l := c.newSchedule(random, slices.Concat(networkFaults, definitionFaults)), c.startLoad(random, *rate)
	for end := time.Now().Add(*soak); time.Now().Before(end); {
		c.must(s.inflict(2, pick(random, s.weighted...), pick(random, s.weighted...)))
		c.pause(2 * time.Second)
		for _, m := range c.all {
			for _, g := range gauges {
				value, err := g.read(m)
				c.must(err)
				samples[series{g.name, m.Name}] = append(samples[series{g.name, m.Name}], value)
			}
		}
	}
	c.must(c.settle(l))
	t.Logf("%d faults, %+v; the median of each quarter:", s.total, c.ledger.Totals())
	for _, g := range gauges {
		for _, m := range c.all {
			medians := quarters(samples[series{g.name, m.Name}])
			if t.Logf("%-12s %-4s %v", g.name, m.Name, medians); medians[3] > medians[1]*5/4+g.slack {
				t.Errorf("at %s, %s have grown", m.Name, g.name)
			}
		}
	}
}

func quarters(samples []int) (medians [4]int) {
	for i := range medians {
		start := i * len(samples) / 4
		quarter := slices.Sorted(slices.Values(samples[start:max(start+1, (i+1)*len(samples)/4)]))
		medians[i] = quarter[len(quarter)/2]
	}
	return medians
}
