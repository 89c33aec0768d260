//go:build linux

package torture

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

var (
	seed        = flag.Uint64("seed", 1, "chooses the faults; 0 for a new one")
	minFaults   = flag.Int("faults", 0, "go on until there have been so many faults; 0 for one round with each kind once")
	minMessages = flag.Int("messages", 0, "go on until so many persistent puts have been confirmed")
	rate        = flag.Int("rate", 1200, "the puts a second that are offered")
)

const (
	strikesPerRound = 5
	// maxRounds ends a run that gets nowhere.
	maxRounds = 1000
)

func seeded(t *testing.T) *rand.Rand {
	if *seed == 0 {
		*seed = rand.Uint64N(1 << 32)
	}
	t.Logf("-seed %d", *seed)
	return rand.New(rand.NewPCG(*seed, 0))
}

func TestEveryConfirmedMessageArrivesOnce(t *testing.T) {
	random, began := seeded(t), time.Now()
	c := newCluster(t, func() build { return build(random.IntN(len(binaries))) })
	s := c.newSchedule(random, faults)
	for round := 1; round == 1 || s.total < *minFaults || c.ledger.Totals().Confirmed < *minMessages; round++ {
		if round > maxRounds {
			t.Fatalf("%d rounds have not been enough", maxRounds)
		}
		c.log.Info(fmt.Sprint("round ", round))
		l := c.startLoad(random, *rate)
		c.must(s.round(*minFaults > 0))
		c.must(c.settle(l))
		t.Logf("round %d holds after %v: %d faults, %+v", round, time.Since(began).Round(time.Second), s.total, c.ledger.Totals())
	}
	for _, name := range slices.Sorted(maps.Keys(s.counts)) {
		t.Logf("%5d %s", s.counts[name], name)
	}
	totals := c.ledger.Totals()
	check.Equal(t, "some puts were confirmed, and some refused", totals.Confirmed > 0 && totals.Refused > 0, true)
	c.must(together(c.all, (*member).stop))
}

// round leaves every fault healed.
func (s *schedule) round(long bool) error {
	if err := s.inflict(1, raftDamage); err != nil {
		return err
	}
	strikes := 0
	if long {
		strikes = strikesPerRound
		defer s.partitionForLong()()
	}
	for ; strikes > 0 || len(s.due) > 0; strikes-- {
		if err := s.strike(); err != nil {
			return err
		}
	}
	return nil
}
