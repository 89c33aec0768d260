//go:build linux

package torture

import (
	"errors"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/fault/rig"
	"github.com/clusq/clusq/internal/fault/tamper"
	"github.com/clusq/clusq/test/torture/internal/ledger"
	"github.com/clusq/clusq/test/torture/internal/wire"
)

// Each of these inflicts one fault twice. The checker must pass it as shipped, and then find what taking a safeguard out has done.

func allRigged() build { return rigged }

func (c *cluster) awaitMore(what string, count func(ledger.Totals) int) error {
	before := count(c.ledger.Totals())
	return c.await("more messages to be "+what, func() error {
		if count(c.ledger.Totals()) < before+50 {
			return errors.New("there are too few")
		}
		return nil
	})
}

func TestTheCheckerFindsAMissingSync(t *testing.T) {
	c, random := newCluster(t, allRigged), seeded(t)
	host := c.member("A")
	lose := func(flaw tamper.Flaw) error {
		c.must(host.order(rig.Order{Flaw: flaw}))
		l := c.newLoad()
		l.produce(producer{unbound, "A", "WORK", false}, split(random), 2000)
		c.must(c.awaitMore("confirmed", func(t ledger.Totals) int { return t.Confirmed }))
		c.must(errors.Join(host.cutPower(), host.start(rigged)))
		l.consume()
		return c.settle(l)
	}
	c.must(lose(tamper.None))
	err := lose(tamper.NoSync)
	for attempt := 0; err == nil && attempt < 10; attempt++ { // A disk may have written all by itself.
		err = lose(tamper.NoSync)
	}
	check.Fails(t, err, string(ledger.Lost))
}

func TestTheCheckerFindsRaftsLogWithoutItsSync(t *testing.T) {
	c, random := newCluster(t, allRigged), seeded(t)
	repository := c.member("R1")
	lose := func(flaw tamper.Flaw) error {
		c.must(repository.order(rig.Order{Flaw: flaw}))
		for range 10 {
			c.must(repository.fillLog(random))
		}
		c.must(errors.Join(repository.cutPower(), repository.start(rigged)))
		return c.settle(c.newLoad())
	}
	c.must(lose(tamper.None))
	err := lose(tamper.NoRaftSync)
	for attempt := 0; err == nil && attempt < 10; attempt++ { // If all is lost, the log has only gone back in time.
		err = lose(tamper.NoRaftSync)
	}
	check.Fails(t, err, "raft files of R1")
}

func TestTheCheckerFindsRepeats(t *testing.T) {
	for name, c := range map[string]struct {
		flaw  tamper.Flaw
		style style
	}{
		"without the repeat check":  {tamper.NoRepeatCheck, bound},
		"without the in-doubt rule": {tamper.NoDoubt, unbound},
	} {
		t.Run(name, func(t *testing.T) {
			cluster := newCluster(t, allRigged)
			cluster.must(cluster.settle(cluster.loseConfirmations(c.style)))
			cluster.must(cluster.member("S").order(rig.Order{Flaw: c.flaw}))
			cluster.loseConfirmations(c.style)
			cluster.must(cluster.await("the checker to report a repeat", func() error {
				if counts, _ := cluster.ledger.Violations(); counts[ledger.Doubled] == 0 {
					return errors.New("it reports none")
				}
				return nil
			}))
		})
	}
}

// loseConfirmations lets messages from S arrive, and ends their connections before S hears of that.
// Unbound ones can then go only to B for a while.
func (c *cluster) loseConfirmations(how style) *load {
	l := c.newLoad()
	l.consume()
	l.produce(producer{how, "S", "WORK", true}, seeded(c.t), 2000)
	arrive := func() {
		for range 4 {
			c.must(c.awaitMore("got", func(t ledger.Totals) int { return t.Arrived }))
		}
	}
	arrive()
	silenced := []string{"A", "R2"}
	if how == bound {
		silenced = hosts["WORK"]
	}
	var back []wire.Path
	for _, name := range silenced {
		back = append(back, wire.Path{From: name, To: "S"})
	}
	defer c.net.Cause(wire.Trouble{Paths: back, Blocked: true})()
	arrive()
	if c.net.Cut(wire.Both([]string{"S"}, silenced)); how == unbound {
		arrive()
	}
	return l
}

func TestTheShippedBinaryHasNoRig(t *testing.T) {
	for b, want := range map[build]bool{shipped: false, rigged: true} {
		symbols := check.Must(goTool("tool", "nm", binaries[b]))(t)
		check.Equal(t, "the rig is in "+binaries[b], strings.Contains(symbols, module+"/internal/fault/"), want)
	}
}
