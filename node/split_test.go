package node

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
)

// Copies, old disks, and groups that cannot merge yet.

// snapshot is a copy of everything on a stopped member's disk, raft included.
func (m *member) snapshot() *member {
	copied := m.lab.plan(m.name())
	copied.disk, copied.config.Join, copied.config.Cluster, copied.config.Repository = m.backup(), m.config.Join, m.config.Cluster, m.config.Repository
	if _, err := os.Stat(m.config.Data); err == nil {
		check.OK(m.t, os.CopyFS(copied.config.Data, os.DirFS(m.config.Data)))
	}
	// The store's disk knows the folder by its path.
	check.OK(m.t, copied.disk.Rename(m.config.Data, copied.config.Data))
	return copied
}

func TestACopyIsRefusedAfterTheOriginalHasMoved(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "")
	original := all[2]
	original.stop()
	copied := original.snapshot()
	host("NEW", original.move().start())
	all[0].awaitHosts("NEW", "R3")
	all[1].awaitHosts("NEW", "R3")
	check.Fails(t, copied.tryStart(), "is already running at "+original.address())
}

func TestARefusedCopyDoesNotTakeOverLater(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A")
	r, a := all[0], all[1]
	copied := a.snapshot()
	l.partition([]*member{copied}, []*member{a})
	copied.start().awaitProblem("is already running at " + a.address())
	host("OF.THE.COPY", copied)
	a.stop()
	check.Contains(t, copied.run("REFRESH CLUSTER(C)"), "is already running")
	host("Q", a.start())
	r.await("QCLUSTER(*)", "QUEUE", "Q")
}

func TestAWipedFounderUndoesNothing(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2", "DOWN REMOVED S")
	r1, r2, down, removed, s := all[0], all[1], all[2], all[3], all[4]
	host("Q", down)
	down.stop()
	removed.stop()
	r2.run("RESET CLUSTER(C) QMNAME(REMOVED) ACTION(FORCEREMOVE) QUEUES(YES)")
	r1.losePower()
	fresh := l.plan("R1", founding("C"))
	fresh.config.Listen = r1.address()

	fresh.start().awaitProblem("founded apart", "ACTION(RECOVER) on R2")
	r2.awaitProblem("founded apart", "ACTION(RECOVER) on R2")
	fresh.awaitHosts("Q", "DOWN")
	s.put("Q", "x")
	removed.start().awaitProblem("was removed")

	r2.run("RESET CLUSTER(C) ACTION(RECOVER)")
	fresh.awaitProblem("the name R1 is held")
	fresh.refuses("RESET CLUSTER(C) ACTION(RECOVER)", "the name R1 is held")
	r2.run("RESET CLUSTER(C) QMNAME(R1) ACTION(FORCEREMOVE) QUEUES(YES)")
	s.awaitVoters("R1", "R2")
	fresh.awaitProblem("has not heard from DOWN since its recovery")
	down.start().expect("Q", "x")
	fresh.awaitNoProblem()
}

func TestAGroupWithoutQuorumLosesNoNameToAYoungerOne(t *testing.T) {
	l := newLab(t)
	old := l.cluster("A B", "P")
	host("OLD", old[2])
	old[0].awaitHosts("OLD", "P")
	old[1].stop()
	x := l.start("X", founding("C"))
	host("YOUNG", x)
	x.run(old[0].sender("CLUSTER(C)"))
	x.awaitHosts("OLD", "P")
	check.Eventually(t, "source", func() string { return old[0].standing().GetAttachedTo() }, "X")
	old[0].put("OLD", "x")
	old[1].start().awaitVoters("A", "B", "X")
	old[2].awaitPut("YOUNG", "x")
	x.awaitNoProblem()
}

func TestMembersOfARefusedRepositoryFindTheOthers(t *testing.T) {
	l := newLab(t)
	first := l.start("A", founding("C"))
	p := l.start("P", joining(first))
	second := l.start("A", founding("C"))
	y := l.start("Y", joining(second))
	y.awaitVoters("A")
	p.run("DEFINE CHANNEL(TO.OTHER) CHLTYPE(CLUSSDR) CLUSTER(C) CONNAME('" + conname.Format(second.address()) + "')")
	second.awaitProblem("the name A is held")
	host("Q", y)
	y.await("CLUSQMGR(A)", "QMID", first.qmid())
	p.awaitPut("Q", "x")
}

func TestAStaleRepositoryBringsNoReadmittedMemberBack(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "P")
	r1, stale, p := all[0], all[2], all[3]
	host("GONE", p)
	stale.awaitHosts("GONE", "P")
	stale.stop()
	r1.awaitVoters("R1", "R2", "R3")
	p.run("DELETE QLOCAL(GONE)")
	p.stop()
	r1.run("RESET CLUSTER(C) QMNAME(P) ACTION(FORCEREMOVE) QUEUES(YES)", "RESET CLUSTER(C) QMNAME(P) ACTION(READMIT)")
	for _, queue := range check.Numbered("Q", 40) {
		host(queue, r1)
	}
	check.Eventually(t, "a snapshot", func() bool {
		return len(check.Must(filepath.Glob(filepath.Join(r1.config.Data, "raft/*/*/snapshot")))(t)) > 0
	}, true)
	stale.start().awaitHosts("Q0000039", "R1")
	stale.awaitVoters("R1", "R2", "R3")
	for _, r := range all[:3] {
		r.awaitMembers("R1", "R2", "R3")
	}
	p.start()
	stale.awaitMembers("P", "R1", "R2", "R3")
}

func TestAVoterRestoredWithOldRaftFilesIsFoundOut(t *testing.T) {
	t.Run("its log stays the shorter", func(t *testing.T) { restoreAVoter(t, 40, 1) })
	t.Run("its log grows the longer", func(t *testing.T) { restoreAVoter(t, 0, 40) })
}

func restoreAVoter(t *testing.T, changesLost, queuesAdded int) {
	l := newLab(t)
	a := l.start("A", founding("C"))
	a.awaitVoters("A")
	a.stop()
	old := a.snapshot()
	a.start()
	b, c, p := l.start("B", joining(a), asRepository), l.start("C", joining(a), asRepository), l.start("P", joining(a))
	host("OF.P", p)
	b.awaitVoters("A", "B", "C")
	b.awaitHosts("OF.P", "P")
	for i := range changesLost {
		p.run(fmt.Sprintf("ALTER QLOCAL(OF.P) DESCR('%d')", i))
		b.await("QCLUSTER(OF.P) DESCR", "DESCR", fmt.Sprint(i))
	}
	for _, m := range []*member{p, b, c, a} {
		m.stop()
	}
	old.config.Listen = a.address()
	old.start()
	queues := check.Numbered("Q", queuesAdded)
	for _, queue := range queues {
		host(queue, old)
	}
	b.start()
	c.start()
	for _, r := range []*member{old, b, c} {
		r.await("QCLUSTER(*)", "QUEUE", append(slices.Clone(queues), "OF.P")...)
		r.awaitVoters("A", "B", "C")
	}
}

func TestTheOnlyRepositoryServesOnUntilAnotherTakesOver(t *testing.T) {
	all := newLab(t).cluster("A", "P Q")
	a, p, q := all[0], all[1], all[2]
	check.Contains(t, a.run("ALTER QMGR REPOS(' ')"), "A is the only full repository of cluster C, and serves on")
	host("AT.P", p)
	q.put("AT.P", "x")
	p.run("ALTER QMGR REPOS(C)")
	for _, m := range all {
		m.awaitVoters("P")
		m.awaitRepositories("P")
		m.awaitNoProblem()
	}
}

func TestARefreshThatWaitsForItsSeedCutsNothingOff(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "S")
	s := all[3]
	all[0].stop()
	s.run("REFRESH CLUSTER(C) REPOS(YES)")
	host("Q", all[1])
	s.awaitPut("Q", "x")
	check.Contains(t, s.problems(), "REPOS(YES) waits", all[0].address())
	all[0].start()
	s.awaitNoProblem()
}

func TestAClashingChannelHoldsUpNoOtherChange(t *testing.T) {
	all := newLab(t).cluster("R", "A B")
	r, a, b := all[0], all[1], all[2]
	host("Q", b)
	check.Contains(t, b.run("DEFINE CHANNEL(TO.A) CHLTYPE(CLUSRCVR) CLUSTER(C)"), "the CLUSRCVR name TO.A is held")
	b.run("DELETE QLOCAL(Q)")
	r.awaitHosts("Q")
	r.await("CLUSQMGR(B)", "CHANNEL", "TO.B")
	check.Must(a.leave(check.Patience))(t)
	r.await("CLUSQMGR(B)", "CHANNEL", "TO.A", "TO.B")
	b.awaitNoProblem()
}

func TestOneJoinAddressMovesOverlappingClusters(t *testing.T) {
	l := newLab(t)
	hub, m := l.start("HUB"), l.start("M")
	hub.run("DEFINE NAMELIST(BOTH) NAMES(X, Y)", "ALTER QMGR REPOSNL(BOTH)", "DEFINE CHANNEL(TO.HUB) CHLTYPE(CLUSRCVR) CLUSNL(BOTH)")
	for _, cluster := range []string{"X", "Y"} {
		m.run(fmt.Sprintf("DEFINE CHANNEL(%s.M) CHLTYPE(CLUSRCVR) CLUSTER(%[1]s)", cluster),
			fmt.Sprintf("DEFINE CHANNEL(%s.HUB) CHLTYPE(CLUSSDR) CLUSTER(%[1]s) CONNAME('%s')", cluster, conname.Format(hub.address())))
	}
	hub.move().restart()
	m.move().with(joining(hub)).restart()
	at := conname.Format(m.address())
	hub.await("CLUSQMGR(M)", "CHANNEL CONNAME", "X.M/"+at, "Y.M/"+at)
}

func TestARepositoryThatJoinsTheWrongClusterSaysSo(t *testing.T) {
	l := newLab(t)
	r := l.start("R", founding("C"))
	l.start("TYPO", founding("c"), joining(r)).awaitProblem("R is not a full repository of cluster c; check --cluster")
}

func TestLeavingWaitsForWhatOthersHoldForIt(t *testing.T) {
	all := newLab(t).cluster("R", "A S")
	a, s := all[1], all[2]
	host("Q", a)
	s.put("Q")
	s.awaitLiveness(a, "ALIVE")
	a.putTo("S", "NONE")
	s.run("STOP CHANNEL(TO.A)")
	s.put("Q", "must arrive")
	_, err := a.leave(100 * time.Millisecond)
	check.Fails(t, err, "messages for it would be stranded at S")
	s.run("START CHANNEL(TO.A)")
	check.Must(a.leave(check.Patience))(t)
	a.expect("Q", "must arrive")
}

func TestANewSenderAvoidsAHostThatDiedBeforeItCame(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A B")
	host("Q", all[1], all[2])
	all[1].losePower()
	s := l.start("S", joining(all[0]))
	check.Equal(t, "shares", s.spread("Q", 10), map[string]int{"B": 10})
	check.Equal(t, "shares after a restart", s.restart().spread("Q", 10), map[string]int{"B": 10})
	all[1].start()
	s.awaitLiveness(all[1], "ALIVE")
}

func TestWaitingMessagesFindTheQueuesOfAStartUpScript(t *testing.T) {
	all := newLab(t).cluster("S", "A")
	s, a := all[0], all[1]
	a.stop()
	s.putTo("A", "LAST", "early")
	script, text := filepath.Join(t.TempDir(), "queues.mqsc"), ""
	for _, queue := range append(check.Numbered("Q", 3000), "LAST") {
		text += "DEFINE QLOCAL(" + queue + ")\n"
	}
	check.OK(t, os.WriteFile(script, []byte(text), 0o600))
	a.with(func(c *Config) { c.Scripts = []string{script} }).start().expect("LAST", "early")
}
