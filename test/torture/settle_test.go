//go:build linux

package torture

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// leftovers says what is still on any queue, transmission and dead-letter queues included, or on its way to one.
func (c *cluster) leftovers() (err error) {
	for _, m := range c.all {
		status, failure := m.status()
		err = errors.Join(err, failure)
		for _, backlog := range status.GetBacklogs() {
			if backlog.GetCount() > 0 {
				err = errors.Join(err, fmt.Errorf("%s has yet to send %v", m.Name, backlog))
			}
		}
		for _, queue := range status.GetQueues() {
			if queue.GetDepth()+queue.GetHeld() > 0 {
				err = errors.Join(err, fmt.Errorf("%s still has %v", m.Name, queue))
			}
		}
	}
	return err
}

// drain waits until the cluster is empty. A message can slip past one look at each member, so before
// it gives up on any, the cluster must stay empty for a while.
func (c *cluster) drain() error {
	const lull = 3 * time.Second
	busy := time.Now()
	return c.await("the cluster to drain", func() error {
		if err := c.leftovers(); err != nil {
			busy = time.Now()
			return err
		}
		if missing := c.ledger.Outstanding(); missing > 0 && time.Since(busy) < lull {
			return fmt.Errorf("%d messages have yet to arrive", missing)
		}
		return nil
	})
}

// disagreement says where a repository or a cache differs from the owners, and whatever asks for an administrator.
func (c *cluster) disagreement() (err error) {
	show := func(m *member, what, keywords string) []string {
		rows, failure := m.show(what, strings.Fields(keywords)...)
		err = errors.Join(err, failure)
		return rows
	}
	const memberFields, queueFields = "CLUSQMGR QMID CONNAME SUSPEND QMTYPE CLWLWGHT", "QUEUE DESCR PUT CLWLPRTY"
	var truth []string
	for _, name := range insiders {
		truth = append(truth, show(c.member(name), "CLUSQMGR("+name+")", memberFields)...)
		for _, row := range show(c.member(name), "QLOCAL(*) WHERE(CLUSTER EQ C)", queueFields) {
			truth = append(truth, row+"/"+name)
		}
	}
	for _, name := range insiders {
		m := c.member(name)
		have := slices.Concat(show(m, "CLUSQMGR(*)", memberFields), show(m, "QCLUSTER(*)", queueFields+" CLUSQMGR"))
		followed := slices.Concat(repositories, show(m, "QCLUSTER(*) WHERE(CLUSQMGR NE "+name+")", "QUEUE"))
		for _, row := range truth {
			if subject, _, _ := strings.Cut(row, "/"); !slices.Contains(have, row) && (slices.Contains(repositories, name) || slices.Contains(followed, subject)) {
				err = errors.Join(err, fmt.Errorf("%s lacks %s", name, row))
			}
		}
		for _, row := range have {
			if !slices.Contains(truth, row) {
				err = errors.Join(err, fmt.Errorf("%s has %s, and its owner does not", name, row))
			}
		}
	}
	for _, m := range c.all {
		err = errors.Join(err, m.complaints())
	}
	return err
}

func (m *member) complaints() error {
	status, err := m.status()
	problems := status.GetProblems()
	if slices.Contains(insiders, m.Name) && len(status.GetClusters()) != 1 {
		problems = append(problems, "it is not in the cluster")
	}
	for _, cluster := range status.GetClusters() {
		problems = append(problems, cluster.GetProblems()...)
		if voters := slices.Sorted(slices.Values(cluster.GetVoters())); !cluster.GetQuorum() || cluster.GetProvisionalRecords() > 0 || !slices.Equal(voters, repositories) {
			problems = append(problems, fmt.Sprintf("quorum is %v, with voters %v and %d provisional records", cluster.GetQuorum(), voters, cluster.GetProvisionalRecords()))
		}
		for _, other := range cluster.GetMembers() {
			if other.GetLiveness() != clusqv1.Liveness_LIVENESS_ALIVE {
				problems = append(problems, fmt.Sprintf("gossip has %s as %v", other.GetName(), other.GetLiveness()))
			}
		}
	}
	if len(problems) > 0 {
		return fmt.Errorf("at %s: %s", m.Name, strings.Join(problems, "; "))
	}
	return err
}

// settle ends the load, and checks everything, with no help from an administrator.
func (c *cluster) settle(l *load) error {
	if err := l.finish(); err != nil {
		return err
	}
	if counts, _ := c.ledger.Violations(); len(counts) > 0 {
		return fmt.Errorf("promises were broken: %v", counts)
	}
	for _, m := range c.all {
		if reported := strings.Count(m.Log(), "files are damaged"); reported != m.damaged {
			return fmt.Errorf("the raft files of %s have been damaged %d times, and it has said so %d times", m.Name, m.damaged, reported)
		}
	}
	return c.await("the cluster to agree", c.disagreement)
}
