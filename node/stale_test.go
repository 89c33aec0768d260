package node

import (
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// Repositories and caches that were away while something ended.

const recoverGroup = "RESET CLUSTER(C) ACTION(RECOVER)"

func stopAll(members ...*member) {
	for _, m := range members {
		m.stop()
	}
}

func TestARecoveryBringsNoDeletedQueueBack(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "DOWN UP USER")
	survivor, down, up, user := all[2], all[3], all[4], all[5]
	host("GONE", down)
	host("KEPT", down)
	host("LIVE", up)
	user.put("KEPT")
	survivor.await("QCLUSTER(*)", "QUEUE", "GONE", "KEPT", "LIVE")
	survivor.stop()
	down.run("DELETE QLOCAL(GONE)")
	host("LATE", down)
	user.awaitPut("LATE", "0")
	stopAll(down, all[0], all[1])

	survivor.start().run(recoverGroup)
	newcomer := l.start("N", joining(survivor))
	newcomer.put("LIVE", "x")
	newcomer.refusesPut("GONE", "2189", "has not heard from DOWN since its recovery", "QMNAME(DOWN)")
	survivor.restart().awaitProblem("has not heard from DOWN, R1, R2 since its recovery")
	survivor.await("QCLUSTER(*)", "QUEUE", "LIVE")

	user.awaitVoters("R3")
	user.run("REFRESH CLUSTER(C)")
	user.awaitVoters("R3")
	user.put("KEPT", "1")
	user.put("LATE", "1")

	down.start().expect("KEPT", "1")
	survivor.await("QCLUSTER(*)", "QUEUE", "KEPT", "LATE", "LIVE")
	newcomer.put("KEPT", "2")
	newcomer.refusesPut("GONE", "2085")
	survivor.run("RESET CLUSTER(C) QMNAME(R1) ACTION(FORCEREMOVE) QUEUES(YES)", "RESET CLUSTER(C) QMNAME(R2) ACTION(FORCEREMOVE) QUEUES(YES)")
	for _, m := range []*member{survivor, user, newcomer} {
		m.awaitNoProblem()
	}
}

func TestAWithheldInstanceIsUsedOnceItIsConfirmed(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2", "A B VOUCHED")
	survivor, a, b, vouched := all[1], all[2], all[3], all[4]
	host("Q", a, b, vouched)
	survivor.awaitHosts("Q", "A", "B", "VOUCHED")
	stopAll(b, vouched, all[0])
	check.Eventually(t, "recovery", func() bool { _, done := survivor.try(recoverGroup); return done }, true)
	s := l.start("S", joining(survivor))
	s.put("Q")
	check.Equal(t, "hosts", s.show("QCLUSTER(Q)", "CLUSQMGR"), []string{"A"})
	survivor.run("RESET CLUSTER(C) QMNAME(VOUCHED) ACTION(READMIT)")
	s.awaitHosts("Q", "A", "VOUCHED")
	b.start()
	s.awaitHosts("Q", "A", "B", "VOUCHED")
}

func TestASecondSurvivorBringsNoDeletedQueueBack(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "P")
	first, second, p := all[2], all[1], all[3]
	first.stop()
	host("GONE", p)
	second.awaitHosts("GONE", "P")
	second.stop()
	p.run("DELETE QLOCAL(GONE)")
	stopAll(p, all[0])

	first.start().run(recoverGroup)
	second.start().awaitVoters("R2", "R3")
	for _, r := range []*member{first, second} {
		r.awaitProblem("has not heard from P, R1 since its recovery")
		r.awaitHosts("GONE")
	}
	first.refusesPut("GONE", "2189")
}

func TestACacheTellsASurvivorWhoHasLeft(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "LEFT REMOVED S")
	survivor, left, removed, s := all[2], all[3], all[4], all[5]
	host("Q", left, removed)
	s.put("Q")
	s.awaitHosts("Q", "LEFT", "REMOVED")
	survivor.awaitHosts("Q", "LEFT", "REMOVED")
	survivor.stop()
	all[0].awaitVoters("R1", "R2", "R3")
	check.Must(left.leave(check.Patience))(t)
	stopAll(left, removed)
	all[0].run("RESET CLUSTER(C) QMNAME(REMOVED) ACTION(FORCEREMOVE) QUEUES(YES)")
	s.awaitHosts("Q")
	stopAll(all[0], all[1])

	survivor.start().awaitHosts("Q", "REMOVED")
	survivor.run(recoverGroup)
	s.awaitVoters("R3")
	survivor.awaitMembers("R1", "R2", "R3", "REMOVED", "S")
	s.refusesPut("Q", "2085")
	s.awaitMembers("R1", "R2", "R3", "S")
}

func TestALaggingFollowerBringsNoRemovedMemberBack(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "REMOVED S")
	removed, s := all[3], all[4]
	host("Q", removed)
	s.put("Q")
	removed.stop()
	repositories := slices.Clone(all[:3])
	at := slices.IndexFunc(repositories, func(m *member) bool { return m.name() != m.standing().GetLeader() })
	follower := repositories[at]
	others := slices.Delete(repositories, at, at+1)
	follower.awaitHosts("Q", "REMOVED")
	l.partition([]*member{s}, []*member{follower})
	check.Eventually(t, "another source", func() bool { return slices.Contains(names(others), s.standing().GetAttachedTo()) }, true)

	l.partition([]*member{follower}, others) // It believes in its leader for a second more.
	others[0].run("RESET CLUSTER(C) QMNAME(REMOVED) ACTION(FORCEREMOVE) QUEUES(YES)")
	s.awaitHosts("Q")
	l.reconnect(s)
	l.partition([]*member{s}, others)
	check.Eventually(t, "source", func() string { return s.standing().GetAttachedTo() }, follower.name())
	check.Equal(t, "hosts", s.show("QCLUSTER(Q)", "CLUSQMGR"), nil)
}

// claimant joins under its own name, with the CLUSRCVR name that every claimant wants, and hosts Q.
func (l *lab) claimant(name string, repository *member) *member {
	m := l.start(name)
	m.run("DEFINE CHANNEL(WANTED) CHLTYPE(CLUSRCVR) CLUSTER(C)", repository.sender("CLUSTER(C)"))
	host("Q", m)
	repository.awaitHosts("Q", name)
	return m
}

func TestACacheThatMissedAMergeDropsItsLoser(t *testing.T) {
	l := newLab(t)
	older := l.start("R1", founding("C"))
	winner := l.claimant("WINNER", older)
	younger := l.start("R2", founding("C"))
	loser, s := l.claimant("LOSER", younger), l.start("S", joining(younger))
	s.put("Q")
	stopAll(s, loser)

	younger.run(older.sender("CLUSTER(C)"))
	younger.awaitVoters("R1", "R2")
	check.Must(winner.leave(check.Patience))(t) // No clash is left to be seen.
	younger.restart()
	s.start().awaitMembers("R1", "R2", "S")
	s.refusesPut("Q", "2085")
	s.awaitNoProblem()

	loser.start()
	s.awaitHosts("Q", "LOSER")
}

func TestACacheThatWasDownDropsAProvisionalLoser(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "S")
	majority, alone, s := all[:2], all[2], all[3]
	loser, winner := l.plan("LOSER"), l.plan("WINNER")
	l.partition([]*member{alone, s, loser}, append(slices.Clone(majority), winner))
	for m, repository := range map[*member]*member{loser: alone, winner: majority[0]} {
		m.start().run("DEFINE CHANNEL(WANTED) CHLTYPE(CLUSRCVR) CLUSTER(C)", repository.sender("CLUSTER(C)"))
		host("Q", m)
		repository.awaitHosts("Q", m.name())
	}
	majority[0].awaitVoters("R1", "R2", "R3")
	s.awaitPut("Q", "x")
	stopAll(s, loser)

	l.heal()
	alone.awaitHosts("Q", "WINNER")
	s.start().awaitHosts("Q", "WINNER")
}

func TestACacheNamesTheMembersThatTheClusterHasForgotten(t *testing.T) {
	all := newLab(t).cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	host("Q", a)
	s.put("Q")
	stopAll(a, r)
	r.restore(r.backup()).start()
	s.awaitProblem("have no record of A,", "REFRESH CLUSTER(C)")
	s.put("Q")
	a.start()
	s.awaitNoProblem()
}
