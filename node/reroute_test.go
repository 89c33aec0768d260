package node

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// preferringA is twoHosts, where all that S puts goes to A while its channel, which is running, works.
func preferringA(t *testing.T) (s, a, b *member) {
	s, a, b = twoHosts(t, "")
	a.run("ALTER QLOCAL(Q) CLWLPRTY(9)")
	s.put("Q", "first")
	a.expect("Q", "first")
	s.awaitSent()
	return s, a, b
}

func (m *member) putUnbound(queue string, bodies ...string) {
	m.t.Helper()
	check.Must(m.tryPut(m.t.Context(), queue, notFixed, bodies...))(m.t)
}

func TestUnboundMessagesLeaveAHostThatCannotTakeThem(t *testing.T) {
	for name, event := range map[string]func(a *member){
		"dead":      (*member).losePower,
		"suspended": func(a *member) { a.run("SUSPEND QMGR CLUSTER(C)") },
		"disabled":  func(a *member) { a.run("ALTER QLOCAL(Q) PUT(DISABLED)") },
		"deleted":   func(a *member) { a.run("DELETE QLOCAL(Q)") },
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b := preferringA(t)
			s.lab.lose(loseRequests, s, a)
			// The first fill what a channel may have unconfirmed, so that the rest are never sent.
			bodies := check.Numbered("m", 5000)
			s.putUnbound("Q", bodies...)
			s.awaitUnconfirmed(4096)
			event(a)
			b.expect("Q", bodies[4096:]...)
			s.lab.sever(s, a)
			s.awaitBacklog(0, 0, 4096)
			b.awaitDepth("Q", 0)
		})
	}
}

func TestStuckMessagesFollowANewInstanceAndBoundOnesWait(t *testing.T) {
	all := newLab(t).cluster("S", "A B")
	s, a, b := all[0], all[1], all[2]
	host("Q", a)
	a.stop()
	bound, unbound := check.Numbered("bound", 100), check.Numbered("unbound", 200)
	s.put("Q", bound...)
	s.putUnbound("Q", unbound...)
	s.awaitBacklog(100, 200, 0)
	check.Eventually(t, "an error and a next retry", func() bool {
		backlog := s.status().GetBacklogs()[0]
		to := backlog.GetDestinations()
		return backlog.GetLastError() != "" && backlog.NextRetrySeconds != nil && backlog.GetOldestAgeSeconds() > 0 && len(to) == 1 && to[0].GetQueue() == "Q" && to[0].GetQueueManager() == "A"
	}, true)
	s.losePower()
	s.start()
	host("Q", b)
	b.expect("Q", unbound...)
	s.awaitBacklog(100, 0, 0)
	a.start().expect("Q", bound...)
}

// doubt leaves messages on the channel to a dead host, which has or has not had them.
func doubt(s, a *member, what loss, bodies ...string) {
	s.t.Helper()
	s.lab.lose(what, s, a)
	s.putUnbound("Q", bodies...)
	s.awaitUnconfirmed(len(bodies))
	if what == loseAnswers {
		a.awaitDepth("Q", len(bodies))
	}
	a.losePower()
	s.awaitLiveness(a, "DEAD")
	s.awaitBacklog(0, 0, int64(len(bodies)))
}

func TestMessagesInDoubtWaitForTheirHostToSay(t *testing.T) {
	s, a, b := preferringA(t)
	doubt(s, a, loseAnswers, "1", "2")
	s.losePower()
	s.start().await("CHSTATUS(TO.A)", "INDOUBT CURMSGS", "YES/2")
	s.putUnbound("Q", "later")
	b.expect("Q", "later")
	a.start()
	s.awaitSent()
	check.Equal(t, "at A", a.drain("Q"), []string{"1", "2"})
	b.awaitDepth("Q", 0)
}

func TestAnAdministratorSettlesForAHostThatIsGone(t *testing.T) {
	s, a, b := preferringA(t)
	writer := check.Must(s.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	s.refuses("RESOLVE CHANNEL(TO.A) ACTION(BACKOUT)", "nothing to resolve")
	doubt(s, a, loseRequests, "1", "2")
	bound := check.Numbered("bound", 600)
	check.Must(putAll(t.Context(), writer, bound...))(t)
	s.putTo("A", "Q", "by name")
	s.refuses("RESOLVE CHANNEL(TO.A) ACTION(RELEASE)", "2 messages are in doubt on channel TO.A")

	check.Contains(t, s.run("RESOLVE CHANNEL(TO.A) ACTION(BACKOUT)"), "2 messages were in doubt", "2 will be sent again")
	b.expect("Q", "1", "2")
	check.Contains(t, s.run("RESOLVE CHANNEL(TO.A) ACTION(RELEASE)"), "600 messages are released", "1 message is addressed")
	b.expect("Q", bound...)
	check.Contains(t, s.log.String(), "has resolved a channel", "to_send_again=2", "released=600")
	a.start().expect("Q", "by name")
	a.awaitDepth("Q", 0)
}

func TestReleasedMessagesFollowAnAliasOfTheirQueueManager(t *testing.T) {
	s, a, b := preferringA(t)
	a.stop()
	s.run("DEFINE QLOCAL(PARKED) USAGE(XMITQ)", "DEFINE QLOCAL(Q)")
	bodies := check.Numbered("by name", 600)
	for alias, arrived := range map[string]func(){
		"RQMNAME(B)":               func() { b.expect("Q", bodies...) },
		"RQMNAME(S)":               func() { s.expect("Q", bodies...) },
		"RQMNAME(A) XMITQ(PARKED)": func() { s.awaitDepth("PARKED", len(bodies)) },
	} {
		s.putTo("A", "Q", bodies...)
		s.run("DEFINE QREMOTE(A) " + alias)
		check.Contains(t, s.run("RESOLVE CHANNEL(TO.A) ACTION(RELEASE)"), "600 messages are addressed", "DEFINE QREMOTE")
		arrived()
		s.run("DELETE QREMOTE(A)")
	}
}

func TestWhatASilentPartnerHasNotConfirmedIsShownInDoubt(t *testing.T) {
	a, b := linked(t)
	a.carries(b)
	a.lab.lose(loseRequests, a, b)
	a.put("R", "1", "2")
	a.await("CHSTATUS(A.B)", "STATUS INDOUBT CURMSGS", "RUNNING/YES/2")
	a.refuses("RESOLVE CHANNEL(A.B) ACTION(BACKOUT)", "to confirm 2 messages", "STOP CHANNEL(A.B) MODE(FORCE)")
	check.Contains(t, a.run("STOP CHANNEL(A.B) MODE(FORCE)", "RESOLVE CHANNEL(A.B) ACTION(BACKOUT)"), "2 will be sent again")
}

func TestASecondChannelDoesNotOvertakeMessagesInDoubt(t *testing.T) {
	a, b := linked(t)
	a.carries(b)
	a.lab.lose(loseRequests, a, b)
	a.put("R", "1")
	a.awaitUnconfirmed(1)
	a.run("STOP CHANNEL(A.B) MODE(FORCE)")
	a.lab.sever(a, b)
	a.lab.heal()
	b.run("DEFINE CHANNEL(SPARE) CHLTYPE(RCVR)")
	a.run("DEFINE CHANNEL(SPARE) CHLTYPE(SDR) XMITQ(B) " + b.conname())
	a.put("R", "2")
	a.awaitProblem("in doubt on channel A.B", "RESOLVE CHANNEL(A.B)")
	a.run("RESOLVE CHANNEL(A.B) ACTION(BACKOUT)")
	b.expect("Q", "1", "2")
}

func TestAMistakenResolveIsToldOf(t *testing.T) {
	s, a, b := preferringA(t)
	doubt(s, a, loseAnswers, "1", "2")
	s.run("RESOLVE CHANNEL(TO.A) ACTION(BACKOUT)")
	b.expect("Q", "1", "2")
	a.start()
	s.putTo("A", "Q", "new")
	a.expect("Q", "1", "2", "new")
	check.Contains(t, s.log.String(), "2 of the messages that it backed out had reached A")
}

func TestARecreatedPartnerStartsANewSequence(t *testing.T) {
	a, b := linked(t)
	a.carries(b)
	b.restore(vfs.NewCrashableMem())
	a.put("R", "waiting")
	b.start().run("DEFINE QLOCAL(Q)", "DEFINE CHANNEL(A.B) CHLTYPE(RCVR)")
	b.expect("Q", "waiting")

	a.restore(vfs.NewCrashableMem()).start()
	a.run("DEFINE QLOCAL(B) USAGE(XMITQ)", "DEFINE CHANNEL(A.B) CHLTYPE(SDR) XMITQ(B) "+b.conname(), "DEFINE QREMOTE(R) RNAME(Q) RQMNAME(B)")
	a.carries(b)
	a.awaitNoProblem()
}

func TestUnsentMessagesFollowARecreatedMember(t *testing.T) {
	s, a, _ := preferringA(t)
	doubt(s, a, loseRequests, "in doubt")
	s.putTo("A", "Q", "unsent")
	s.run("RESET CLUSTER(C) QMNAME(A) ACTION(FORCEREMOVE) QUEUES(YES)")
	s.run("STOP CHANNEL(TO.A)")
	again := s.lab.start("A", joining(s))
	again.run("DEFINE QLOCAL(Q) CLUSTER(C) CLWLPRTY(9)")
	s.run("START CHANNEL(TO.A)")
	again.expect("Q", "unsent")
	s.awaitBacklog(0, 0, 1)
	check.EventuallyContains(t, s.problems, "may have been delivered already", "RESOLVE CHANNEL(TO.A)")
	s.run("RESOLVE CHANNEL(TO.A) ACTION(BACKOUT)")
	again.expect("Q", "in doubt")
}

func TestAReceiverThatHasGoneBackIsReportedAndDropsNothingNew(t *testing.T) {
	a, b := linked(t)
	a.carries(b)
	backup := b.backup()
	a.put("R", "2", "3", "4")
	a.awaitCarried("B", 4)
	b.restore(backup)
	a.put("R", "new")
	b.start().expect("Q", "new")
	a.awaitProblem("on channel A.B to B", "2 to 4")
	a.run("RESET CHANNEL(A.B)")
	a.awaitNoProblem()
}
