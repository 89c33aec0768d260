package node

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the convergence test")
	seedCount = flag.Uint64("seeds", 3, "how many seeds the convergence test tries")
)

// TestRepositoriesAndCachesConverge lets a seed choose definitions, deletions, restarts,
// refreshes, changes of role and partitions. After healing, all must agree with the owners.
func TestRepositoriesAndCachesConverge(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			l := newLab(t)
			c := &chaos{lab: l, random: rand.New(rand.NewPCG(seed, 0)), all: l.cluster("R1 R2 R3", "A B S"), used: map[*member]map[string]bool{}}
			c.full = map[*member]bool{c.all[0]: true, c.all[1]: true, c.all[2]: true}
			for _, m := range c.all {
				m.with(joining(c.all[:3]...))
			}
			for step := range 80 {
				c.step(step)
			}
			l.heal()
			for _, m := range c.all {
				if !m.running() {
					m.start()
				}
			}
			c.requireAgreement()
		})
	}
}

type chaos struct {
	*lab
	random *rand.Rand
	all    []*member
	full   map[*member]bool
	used   map[*member]map[string]bool // The names that each has found since it started.
}

func (c *chaos) step(number int) {
	m, queue := c.all[c.random.IntN(len(c.all))], fmt.Sprint("Q", c.random.IntN(5))
	say := func(what string) { c.t.Logf("%s %d: %s %s", time.Now().Format("15:04:05.000"), number, m.name(), what) }
	// A command goes on at the queue manager, whether or not anyone waits for the cluster to commit it.
	patience := time.Duration(50+c.random.IntN(300)) * time.Millisecond
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	command := func(text string) {
		say(text)
		_, _ = m.conn.Command(ctx, text)
	}
	switch choice := c.random.IntN(100); {
	case !m.running():
		say("starts")
		m.start()
	case choice < 25:
		command(fmt.Sprintf("DEFINE QLOCAL(%s) CLUSTER(C) DESCR('step %d') REPLACE", queue, number))
	case choice < 40:
		command("DELETE QLOCAL(" + queue + ") PURGE")
	case choice < 60:
		say("opens " + queue)
		if shares, err := m.tryPut(ctx, queue, notFixed, "x"); err == nil && shares[m.name()] == 0 {
			if c.used[m] == nil {
				c.used[m] = map[string]bool{}
			}
			c.used[m][queue] = true
		}
	case choice < 66:
		command("REFRESH CLUSTER(C)")
	case choice < 70:
		command([]string{"SUSPEND", "RESUME"}[c.random.IntN(2)] + " QMGR CLUSTER(C)")
	case choice < 75 && m != c.all[0]:
		c.full[m] = !c.full[m]
		text := map[bool]string{true: "ALTER QMGR REPOS(C)", false: "ALTER QMGR REPOS(' ')"}[c.full[m]]
		say(text)
		m.run(text)
	case choice < 80:
		say("stops")
		m.stop()
		delete(c.used, m)
	case choice < 86:
		say("loses power")
		m.losePower()
		delete(c.used, m)
	case choice < 95:
		order := slices.Clone(c.all)
		c.random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		split := 1 + c.random.IntN(3)
		say(fmt.Sprint("sees a partition of ", names(order[:split])))
		c.partition(order[:split], order[split:])
	default:
		say("sees the network heal")
		c.heal()
	}
}

func names(members []*member) (all []string) {
	for _, m := range members {
		all = append(all, m.name())
	}
	return all
}

func (c *chaos) requireAgreement() {
	repositories := names(slices.DeleteFunc(slices.Clone(c.all), func(m *member) bool { return !c.full[m] }))
	for _, m := range c.all {
		m.awaitVoters(repositories...)
		m.awaitRepositories(repositories...)
	}
	for _, m := range c.all {
		// Each side is read again and again, since a command that nobody waited for may still be running.
		check.Eventually(c.t, "differences from the owners at "+m.name(), func() []string { return c.differences(m) }, nil)
		m.awaitNoProblem()
	}
}

// differences compares everything on a full repository. On a partial one it compares
// all that is cached, and all instances of the names that it has used.
func (c *chaos) differences(m *member) (wrong []string) {
	const memberFields = "CLUSQMGR QMID CONNAME SUSPEND"
	have := slices.Concat(m.show("QCLUSTER(*)", "QUEUE", "CLUSQMGR", "DESCR"), m.show("CLUSQMGR(*)", strings.Fields(memberFields)...))
	needed := map[string]bool{}
	maps.Copy(needed, c.used[m])
	for _, row := range m.show("QCLUSTER(*) WHERE(CLUSQMGR NE "+m.name()+")", "QUEUE") {
		needed[row] = true
	}
	var truth []string
	for _, owner := range c.all {
		truth = append(truth, owner.show("CLUSQMGR("+owner.name()+")", strings.Fields(memberFields)...)...)
		for _, row := range owner.show("QLOCAL(Q*)", "QUEUE", "DESCR") {
			truth = append(truth, strings.Replace(row, "/", "/"+owner.name()+"/", 1))
		}
	}
	for _, row := range truth {
		if name, _, _ := strings.Cut(row, "/"); (c.full[m] || needed[name]) && !slices.Contains(have, row) {
			wrong = append(wrong, "lacks "+row)
		}
	}
	for _, row := range have {
		if !slices.Contains(truth, row) {
			wrong = append(wrong, "has "+row)
		}
	}
	return wrong
}
