package node

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
)

func TestAPartialRepositoryHoldsOnlyWhatItUses(t *testing.T) {
	all := newLab(t).cluster("R", "A B S")
	a, b, s := all[1], all[2], all[3]
	host("Q", a)
	host("UNUSED", a, b)
	s.put("Q", "x")
	check.Equal(t, "members", s.show("CLUSQMGR(*)", "CLUSQMGR"), []string{"A", "R", "S"})
	check.Equal(t, "queues", s.show("QCLUSTER(*)", "QUEUE"), []string{"Q"})
	host("Q", b)
	s.awaitHosts("Q", "A", "B")
}

func TestAFirstOpenAnywhereSeesADefinition(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "A S")
	for i, seen := 0, 0; seen < 30; i++ {
		queue := fmt.Sprint("Q", i)
		// On a machine too busy to commit in time, the command says so, and promises nothing.
		if output := all[i%4].run("DEFINE QLOCAL(" + queue + ") CLUSTER(C)"); !strings.Contains(output, "Notice") {
			check.Equal(t, "shares", all[(i%4+1+i%3)%5].put(queue, "x"), map[string]int{all[i%4].name(): 1})
			seen++
		}
	}
}

func TestOneSurvivingRepositoryIsEnough(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "A")
	r1, r2, r3, a := all[0], all[1], all[2], all[3]
	host("OLD", a)
	r3.awaitHosts("OLD", "A")
	r1.losePower()
	r2.losePower()
	r3.restart().awaitHosts("OLD", "A")

	check.Contains(t, a.run("DEFINE QLOCAL(NEW) CLUSTER(C)"), "Notice")
	newcomer := l.start("N", joining(r3))
	newcomer.awaitPut("NEW", "x")
	newcomer.put("OLD", "y")
	a.expect("NEW", "x")
	a.expect("OLD", "y")
	check.Eventually(t, "provisional records", func() bool { return a.standing().GetProvisionalRecords() >= 2 }, true)
	check.EventuallyContains(t, a.problems, "no quorum", "R1, R2, R3", "RESET CLUSTER(C) ACTION(RECOVER)")
	r3.refuses("RESET CLUSTER(C) QMNAME(N) ACTION(FORCEREMOVE)", "no quorum")

	newcomer.stop() // The repository commits its record for it.
	r1.start().awaitMembers("A", "N", "R1", "R2", "R3")
	r3.awaitVoters("R1", "R2", "R3")
	r2.start().awaitHosts("NEW", "A")
	a.awaitNoProblem()
}

func TestWithNoRepositoryKnownNamesStillWork(t *testing.T) {
	all := newLab(t).cluster("R1 R2", "A S")
	r1, r2, a, s := all[0], all[1], all[2], all[3]
	host("Q", a)
	s.put("Q", "1")
	r1.stop()
	r2.stop()
	s.losePower()
	s.start().put("Q", "2")
	s.putTo("A", "Q", "3")
	a.expect("Q", "1", "2", "3")
	check.Contains(t, a.run("DEFINE QLOCAL(LATER) CLUSTER(C)"), "not yet advertised")
	s.refusesPut("LATER", "2189", "R1 at "+r1.address(), "R2 at "+r2.address())
	r2.start()
	s.awaitPut("LATER", "x")
}

func TestACacheNeverStepsBack(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "A S")
	stale, a, s := all[2], all[3], all[4]
	host("GONE", a)
	host("KEPT", a)
	s.put("GONE")
	s.put("KEPT")
	stale.awaitHosts("GONE", "A")
	l.partition([]*member{stale}, []*member{all[0], all[1], a})
	a.run("DELETE QLOCAL(GONE)")
	s.awaitHosts("GONE")

	l.partition([]*member{s}, all[:2])
	s.restart()
	check.Eventually(t, "source", func() string { return s.standing().GetAttachedTo() }, "R3")
	s.refusesPut("GONE", "2189")
	s.put("KEPT", "x")
	l.heal()
	stale.awaitHosts("GONE")
	s.refusesPut("GONE", "2085")
}

func TestRepositoriesFoundedApartMerge(t *testing.T) {
	// Each pair is a CLUSSDR, from one repository to another.
	for name, links := range map[string][][2]int{"chain": {{0, 1}, {1, 2}, {2, 3}}, "reversed": {{3, 2}, {2, 1}, {1, 0}}, "pairs": {{2, 3}, {1, 0}, {1, 3}}} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			var repositories []*member
			for i := range 4 {
				r := l.start(fmt.Sprint("R", i), founding("C"))
				host("Q", r)
				repositories = append(repositories, r)
			}
			last := repositories[3]
			removed, absent := l.start("REMOVED", joining(last)), l.start("ABSENT", joining(last))
			host("Q", removed, absent)
			absent.stop()
			last.run("RESET CLUSTER(C) QMNAME(REMOVED) ACTION(FORCEREMOVE) QUEUES(YES)")

			for _, link := range links {
				repositories[link[0]].run(repositories[link[1]].sender("CLUSTER(C)"))
			}
			for _, r := range repositories {
				r.awaitVoters("R0", "R1", "R2", "R3")
				r.awaitHosts("Q", "R0", "R1", "R2", "R3", "ABSENT")
			}
			removed.restart().awaitProblem("was removed from cluster C")
		})
	}
}

func TestAMemberOfBothIntroducesTwoGroups(t *testing.T) {
	l := newLab(t)
	r1, r2 := l.start("R1", founding("C")), l.start("R2", founding("C"))
	l.start("A", joining(r1)).run(r2.sender("CLUSTER(C)"))
	r1.awaitVoters("R1", "R2")
	r2.awaitMembers("A", "R1", "R2")
}

func TestTheOlderGroupsClaimWinsAMerge(t *testing.T) {
	l := newLab(t)
	r1 := l.start("R1", founding("C"))
	first := l.start("A", joining(r1))
	host("Q", first)
	r2 := l.start("R2", founding("C"))
	second, s := l.start("A", joining(r2)), l.start("S", joining(r2))
	host("Q", second)
	s.put("Q")

	r2.run(r1.sender("CLUSTER(C)"))
	second.awaitProblem("the name A is held", first.qmid())
	for _, m := range []*member{r1, r2, s} {
		m.await("QCLUSTER(Q)", "QMID", first.qmid())
	}
}

func TestProvisionalClaimsThatClashGetOneWinner(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2", "")
	twins := []*member{l.plan("A", joining(all[0])), l.plan("A", joining(all[1]))}
	l.partition([]*member{all[0], twins[0]}, []*member{all[1], twins[1]})
	for i, twin := range twins {
		all[i].await("CLUSQMGR(A)", "QMID", twin.start().qmid())
	}
	l.heal()
	all[0].awaitVoters("R1", "R2")
	all[1].awaitVoters("R1", "R2")
	winner := all[0].show("CLUSQMGR(A)", "QMID")[0]
	all[1].await("CLUSQMGR(A)", "QMID", winner)
	twins[slices.IndexFunc(twins, func(m *member) bool { return m.qmid() != winner })].awaitProblem("the name A is held", winner)
}

func TestTheLeaderCanBeDemotedAndPromotedAgain(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "S")
	leader := all[slices.IndexFunc(all, func(m *member) bool { return m.name() == all[0].standing().GetLeader() })]
	leader.run("ALTER QMGR REPOS(' ')")
	others := slices.DeleteFunc([]string{"R1", "R2", "R3"}, func(name string) bool { return name == leader.name() })
	all[3].awaitVoters(others...)
	leader.awaitNoProblem()
	check.Equal(t, "raft folders", check.Must(os.ReadDir(filepath.Join(leader.config.Data, "raft")))(t), nil)
	check.Contains(t, leader.restart().log.String(), "--repository has no effect")

	leader.run("ALTER QMGR REPOS(C)")
	all[3].awaitVoters("R1", "R2", "R3")
}

func TestARepositoryThatIsGoneCanBeRemoved(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "S")
	r1, s := all[0], all[3]
	all[2].losePower()
	r1.refuses("RESET CLUSTER(C) ACTION(RECOVER)", "have quorum")
	r1.refuses("RESET CLUSTER(C) QMNAME(R1) ACTION(FORCEREMOVE)", "cannot remove itself")
	s.refuses("RESET CLUSTER(C) QMNAME(R3) ACTION(FORCEREMOVE)", "S is not a full repository")
	r1.run("RESET CLUSTER(C) QMNAME(R3) ACTION(FORCEREMOVE) QUEUES(YES)")
	s.awaitVoters("R1", "R2")
	s.awaitRepositories("R1", "R2")

	l.start("R3", joining(r1), asRepository)
	s.awaitVoters("R1", "R2", "R3")
}

func TestASurvivorStartsTheGroupAgain(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "A REMOVED")
	r1, r2, r3, a, removed := all[0], all[1], all[2], all[3], all[4]
	host("Q", a)
	r2.await("CHSTATUS(TO.R1)", "STATUS", "RUNNING")
	removed.stop()
	r3.run("RESET CLUSTER(C) QMNAME(REMOVED) ACTION(FORCEREMOVE) QUEUES(YES)")
	r1.losePower()
	r2.losePower()
	r3.losePower()

	r3.start().run("RESET CLUSTER(C) ACTION(RECOVER)", "RESET CLUSTER(C) QMNAME(R1) ACTION(FORCEREMOVE) QUEUES(YES)")
	a.awaitVoters("R3")
	a.awaitRepositories("R3")
	r3.awaitHosts("Q", "A")
	removed.start().awaitProblem("was removed")

	// The old majority turns up after all, and gives way.
	r1.start()
	r2.start()
	a.awaitVoters("R2", "R3")
	r1.awaitProblem("R1 was removed")
	r2.awaitMembers("A", "R2", "R3")
}

func TestOwnersRefillALostRepository(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	host("Q", a)
	s.put("Q", "1")
	r.stop()
	fresh := l.plan("R", founding("C"))
	fresh.config.Listen = r.address()
	fresh.start().awaitHosts("Q", "A")
	fresh.awaitMembers("A", "R", "S")
	s.await("CLUSQMGR(R)", "QMID", fresh.qmid())
}

func TestDamagedRaftFilesAreSetAside(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "")
	host("Q", all[0])
	victim := all[2]
	for _, pattern := range []string{"raft/*/seat", "raft/*/*/raft.db"} {
		victim.stop()
		logged := len(victim.log.String())
		files := check.Must(filepath.Glob(filepath.Join(victim.config.Data, pattern)))(t)
		files = slices.DeleteFunc(files, func(path string) bool { return strings.Contains(path, ".damaged") })
		check.OK(t, os.WriteFile(files[0], []byte(strings.Repeat("rubbish", 5000)), 0o600))
		check.Contains(t, victim.start().log.String()[logged:], "are damaged")
		victim.awaitVoters("R1", "R2", "R3")
		victim.awaitHosts("Q", "R1")
		victim.awaitNoProblem()
	}
}

func TestALateRepositoryCatchesUpFromASnapshot(t *testing.T) {
	l := newLab(t)
	r := l.start("R1", founding("C"))
	queues := check.Numbered("Q", 40)
	for _, queue := range queues {
		host(queue, r)
	}
	snapshots := func(m *member) func() bool {
		return func() bool {
			return len(check.Must(filepath.Glob(filepath.Join(m.config.Data, "raft/*/*/snapshot")))(t)) > 0
		}
	}
	check.Eventually(t, "a snapshot", snapshots(r), true)
	late := l.start("R2", joining(r), asRepository)
	late.awaitVoters("R1", "R2")
	check.Eventually(t, "a snapshot at the newcomer", snapshots(late), true)
	r.stop()
	late.restart().await("QCLUSTER(*)", "QUEUE", queues...)
}

func TestARefreshUnderLoadFailsNothing(t *testing.T) {
	all := newLab(t).cluster("R1 R2", "A S")
	a, s := all[2], all[3]
	host("Q", a)
	var (
		load sync.WaitGroup
		stop atomic.Bool
		sent atomic.Int64
	)
	load.Go(func() {
		for !stop.Load() {
			if _, err := s.tryPut(t.Context(), "Q", notFixed, "x"); err != nil {
				t.Error(err)
				return
			}
			sent.Add(1)
		}
	})
	for range 3 {
		for _, m := range all {
			before := sent.Load()
			m.run("REFRESH CLUSTER(C)")
			check.Eventually(t, "traffic", func() bool { return sent.Load() > before || t.Failed() }, true)
		}
		s.run("REFRESH CLUSTER(*) REPOS(YES)")
	}
	stop.Store(true)
	load.Wait()
	a.awaitDepth("Q", int(sent.Load()))
	all[0].refuses("REFRESH CLUSTER(C) REPOS(YES)", "not for a full repository")
	s.refuses("REFRESH CLUSTER(D)", "Cluster D not found", "S is in C")
}

func TestARefreshDropsWhatTheClusterHasForgotten(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	host("Q", a)
	s.put("Q")
	a.stop()
	r.stop()
	check.Contains(t, s.run("REFRESH CLUSTER(C)"), "stays as it is")
	s.put("Q")
	r.restore(r.backup()).start()
	s.awaitHosts("Q")
}

func TestSuspension(t *testing.T) {
	all := newLab(t).cluster("S", "A B")
	s, a := all[0], all[1]
	host("Q", a, all[2])
	host("ONLY", a)
	s.spread("Q", 2)
	a.run("SUSPEND QMGR CLUSTER(C)")
	a.restart()
	check.Eventually(t, "shares", func() map[string]int { return s.spread("Q", 4) }, map[string]int{"B": 4})
	s.put("ONLY", "nowhere else to go")
	a.expect("ONLY", "nowhere else to go")

	a.run("SUSPEND QMGR CLUSTER(C) MODE(FORCE)")
	s.put("ONLY", "waits")
	check.EventuallyContains(t, s.problems, "1 message waits", "RESUME QMGR CLUSTER(C)")
	a.awaitDepth("ONLY", 0)
	a.run("RESUME QMGR CLUSTER(C)")
	a.expect("ONLY", "waits")
	check.Eventually(t, "shares", func() map[string]int { return s.spread("Q", 4) }, map[string]int{"A": 2, "B": 2})
}

func TestARemovedMemberStaysOutUntilItIsReadmitted(t *testing.T) {
	all := newLab(t).cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	host("Q", a)
	host("AT.R", r)
	s.put("Q")
	a.put("AT.R")
	r.refuses("RESET CLUSTER(C) QMNAME(NOBODY) ACTION(FORCEREMOVE)", "AMQ8147E")
	check.Contains(t, r.run("RESET CLUSTER(C) QMID('"+a.qmid()+"') ACTION(FORCEREMOVE) QUEUES(NO)"), "its queues are removed too")
	s.awaitHosts("Q")
	s.refusesPut("Q", "2085")
	a.awaitProblem("A was removed from cluster C", "ACTION(READMIT)")
	a.restart().refusesPut("AT.R", "2189", "was removed")
	a.run("REFRESH CLUSTER(C)")
	check.Equal(t, "members", r.restart().show("CLUSQMGR(*)", "CLUSQMGR"), []string{"R", "S"})

	r.run("RESET CLUSTER(C) QMNAME(A) ACTION(READMIT)")
	s.awaitPut("Q", "back")
	a.expect("Q", "back")
	a.awaitNoProblem()
}

func TestQueuesFollowTheirNamelist(t *testing.T) {
	hub := newLab(t).start("HUB")
	check.Contains(t, hub.run("DEFINE QLOCAL(Q) CLUSNL(SOME)"), "no effect on any cluster until that is defined")
	hub.run("DEFINE NAMELIST(ALL) NAMES(X, Y)", "DEFINE NAMELIST(SOME) NAMES(X)", "ALTER QMGR REPOSNL(ALL)",
		"DEFINE CHANNEL(TO.HUB) CHLTYPE(CLUSRCVR) CLUSNL(ALL) CONNAME('"+conname.Format(hub.address())+"')")
	check.Equal(t, "clusters", hub.show("QCLUSTER(Q)", "CLUSTER"), []string{"X"})
	hub.run("ALTER NAMELIST(SOME) NAMES(Y)")
	check.Equal(t, "clusters", hub.show("QCLUSTER(Q)", "CLUSTER"), []string{"Y"})
	hub.refuses("DELETE NAMELIST(SOME)", "in use by QLOCAL(Q)")
	hub.run("SUSPEND QMGR CLUSNL(SOME)")
	hub.await("CLUSQMGR(*)", "CLUSTER SUSPEND", "X/NO", "Y/YES")
	hub.run("ALTER NAMELIST(ALL) NAMES(Y)")
	check.Eventually(t, "clusters", func() int { return len(hub.status().GetClusters()) }, 1)
}
