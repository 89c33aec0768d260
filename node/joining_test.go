package node

import (
	"fmt"
	"net"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/conname"
)

func TestMembersStartInAnyOrder(t *testing.T) {
	l := newLab(t)
	r1 := l.plan("R1", founding("C"))
	a, r2 := l.start("A", joining(r1)), l.start("R2", joining(r1), founding("C"))
	host("Q", a)
	a.awaitProblem("A waits for a full repository", r1.address(), "connection refused")
	r2.awaitProblem("waits to meet the others", r1.address())
	r1.start().awaitVoters("R1", "R2")
	r2.awaitHosts("Q", "A")
	for _, m := range []*member{a, r2} {
		m.await("CHANNEL(TO.*)", "CHANNEL CHLTYPE CLUSTER", "TO.R1/CLUSSDR/C", "TO."+m.name()+"/CLUSRCVR/C")
		m.awaitNoProblem()
	}
}

func TestRepositoriesThatNameEachOtherFoundOneGroup(t *testing.T) {
	l := newLab(t)
	all := []*member{l.plan("R1"), l.plan("R2"), l.plan("R3")}
	for _, r := range all {
		r.with(founding("C"), joining(all...)).start()
	}
	for _, r := range all {
		r.awaitVoters("R1", "R2", "R3")
		r.awaitNoProblem()
	}
}

func TestAWrongJoinAddressIsExplained(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "PARTIAL")
	r, partial := all[0], all[1]
	web := l.start("WEB", func(c *Config) { c.HTTP = "127.0.0.1:0" })
	l.start("A", func(c *Config) { c.Join = []string{web.node.HTTPAddress()} }).awaitProblem("is not a queue manager's --listen port")
	l.start("B", joining(r), func(c *Config) { c.Cluster = "OTHER" }).awaitProblem("R is not a full repository of OTHER (it is in cluster C)")
	self := l.plan("SELF")
	self.with(joining(self)).start().awaitProblem("that is this queue manager itself")

	late := l.start("LATE", joining(partial))
	late.awaitProblem("PARTIAL is not a full repository", "it uses "+r.address())
	late.refusesPut("Q", "2189", "PARTIAL is not a full repository")
	partial.run("ALTER QMGR REPOS(C)")
	r.awaitMembers("LATE", "PARTIAL", "R")
	late.awaitNoProblem()

	r.run("DEFINE NAMELIST(TWO) NAMES(C, D)", "ALTER QMGR REPOS(' ') REPOSNL(TWO)")
	l.start("UNSURE", joining(r)).awaitProblem("R holds the clusters C, D; choose one with --cluster")
}

func TestAJoinSaysWhichDirectionFails(t *testing.T) {
	l := newLab(t)
	r := l.start("R", founding("C"))
	a := l.plan("A", joining(r), func(c *Config) { c.Cluster = "C" })
	l.sever(a, r)
	a.start().awaitProblem("A cannot reach a full repository of cluster C", r.address(), "no route to host")
	l.heal()
	l.sever(r, a)
	a.awaitProblem("A reaches R, but R cannot reach A", "TO.A at "+a.address(), "no route to host")
	l.heal()
	a.awaitNoProblem()

	nowhere := check.Must(child.FreeAddress())(t)
	a.run("ALTER CHANNEL(TO.A) CHLTYPE(CLUSRCVR) CONNAME('" + conname.Format(nowhere) + "')")
	a.awaitProblem("R cannot reach A", nowhere, "connection refused", "CONNAME")
	a.run("ALTER CHANNEL(TO.A) CHLTYPE(CLUSRCVR) CONNAME(' ')")
	a.awaitNoProblem()
}

func TestAManualSenderShowsWhatItWaitsFor(t *testing.T) {
	l := newLab(t)
	r, a := l.plan("R", founding("C")), l.start("A")
	check.Contains(t, a.run(r.sender("CLUSTER(C)")), "no CLUSRCVR channel here does")
	a.run(a.receiver("CLUSTER(C)"))
	a.await("CLUSQMGR(SYSTEM*)", "DEFTYPE CHANNEL", "CLUSSDR/TO.R")
	a.await("CHSTATUS(*)", "CHANNEL STATUS", "TO.R/RETRYING")
	r.start()
	a.await("CHSTATUS(*)", "CHANNEL STATUS", "TO.R/RUNNING")
	a.run("DEFINE CHANNEL(TO.TYPO) CHLTYPE(CLUSSDR) LIKE(TO.R)")
	check.Contains(t, a.problems(), "the CLUSSDR TO.TYPO leads to R, whose CLUSRCVR is TO.R")
}

func TestEveryFormOfConnectionName(t *testing.T) {
	l := newLab(t)
	r := l.start("R", founding("C"))
	nowhere := conname.Format(check.Must(child.FreeAddress())(t))
	forms := map[string]string{"DNS": "localhost(%s)", "LIST": nowhere + ", 127.0.0.1(%s)", "BLANK": " %.0s", "PORT": "(%s)", "IPV6": "::1(%s)"}
	if listener, err := net.Listen("tcp", "[::1]:0"); err != nil {
		t.Log("this machine has no IPv6 loopback")
		delete(forms, "IPV6")
	} else {
		check.OK(t, listener.Close())
	}
	for name, form := range forms {
		m := l.plan(name)
		port := portOf(m.address())
		if name == "IPV6" {
			m.config.Listen = "[::1]:" + port
		}
		m.start().run(fmt.Sprintf("DEFINE CHANNEL(TO.%s) CHLTYPE(CLUSRCVR) CLUSTER(C) CONNAME('%s')", name, fmt.Sprintf(form, port)), r.sender("CLUSTER(C)"))
		host(name, m)
		r.awaitPut(name, "found")
		m.expect(name, "found")
		r.awaitLiveness(m, "ALIVE")
	}
}

func TestEveryAddressChangesAtOnce(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "A S")
	a, s := all[3], all[4]
	host("Q", a)
	s.put("Q", "1")
	s.awaitSent()
	a.stop()
	s.put("Q", "2")
	for _, m := range all {
		m.stop()
		m.move()
	}
	for _, m := range all {
		if m != all[1] {
			m.with(joining(all[1]))
		}
	}
	for _, m := range all {
		m.start()
	}
	a.expect("Q", "1", "2")
	for _, m := range all {
		m.awaitVoters("R1", "R2", "R3")
		all[0].await("CLUSQMGR("+m.name()+")", "CONNAME LIVENESS", conname.Format(m.address())+"/ALIVE")
	}
	s.await("CHANNEL(TO.R*)", "CHANNEL CONNAME", "TO.R2/"+conname.Format(all[1].address()))
}

func TestTakenNamesAreRefused(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	holder := a.qmid()
	host("Q", a)
	s.put("Q", "1")
	a.expect("Q", "1")
	s.awaitSent()
	cure := "RESET CLUSTER(C) QMID('" + holder + "') ACTION(FORCEREMOVE) QUEUES(YES)"

	other := l.start("B")
	check.Contains(t, other.run("DEFINE CHANNEL(TO.A) CHLTYPE(CLUSRCVR) CLUSTER(C)", r.sender("CLUSTER(C)")), "the CLUSRCVR name TO.A is held")
	other.awaitProblem("the CLUSRCVR name TO.A is held in cluster C by A", cure)
	other.run("DELETE CHANNEL(TO.A)", other.receiver("CLUSTER(C)"))
	other.awaitNoProblem()

	twin := l.start("A", joining(r))
	host("Q", twin)
	twin.awaitProblem("the name A is held", cure)
	check.Equal(t, "holders", r.show("CLUSQMGR(A)", "QMID"), []string{holder})

	a.stop()
	s.await("CHSTATUS(TO.A)", "STATUS", "RETRYING")
	s.put("Q", "follows the name")
	r.run(cure)
	twin.expect("Q", "follows the name")
	twin.awaitNoProblem()
}

func TestARunningCopyIsRefused(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A")
	r, a := all[0], all[1]
	host("Q", a)
	check.Fails(t, a.snapshot().tryStart(), "is already running at "+a.address(), "a copy")

	// One that cannot see the original is stopped by the repository.
	hidden := a.snapshot()
	l.partition([]*member{hidden}, []*member{a})
	hidden.start().awaitProblem("is already running at "+a.address(), "a copy")
	r.put("Q", "to the original")
	a.expect("Q", "to the original")
	a.awaitNoProblem()
}

func TestARestoredMemberConvergesOnWhatItHas(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "A S")
	for _, m := range []*member{all[3], all[1]} {
		s, kept, later := all[4], "KEPT."+m.name(), "LATER."+m.name()
		host(kept, m)
		backup := m.backup()
		host(later, m)
		s.put(later)
		s.put(kept)
		m.run("DELETE QLOCAL(" + kept + ")")
		s.awaitHosts(kept)

		m.restore(backup).start()
		s.awaitHosts(later)
		s.awaitHosts(kept, m.name())
		m.awaitVoters("R1", "R2", "R3")
		m.awaitNoProblem()
	}
}

func TestGossipHealsAfterAPartition(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A B")
	r, a, b := all[0], all[1], all[2]
	host("Q", b)
	a.put("Q")
	a.awaitLiveness(b, "ALIVE")
	l.partition([]*member{r, a}, []*member{b})
	a.awaitLiveness(b, "DEAD")
	b.awaitLiveness(r, "DEAD")
	l.heal()
	a.awaitLiveness(b, "ALIVE")
	b.awaitLiveness(r, "ALIVE")
}

func TestMessagesFlowWithUDPBlocked(t *testing.T) {
	l := newLab(t)
	l.blockUDP(true)
	all := l.cluster("R", "A B")
	r, a, b := all[0], all[1], all[2]
	host("Q", a, b)
	for _, m := range all {
		m.awaitProblem("UDP is blocked")
	}
	check.Eventually(t, "shares", func() map[string]int { return r.spread("Q", 10) }, map[string]int{"A": 5, "B": 5})
	r.awaitSent()
	l.blockUDP(false)
	r.awaitNoProblem()
}
