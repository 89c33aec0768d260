package node

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
)

func TestARequesterFetchesFromAServer(t *testing.T) {
	all := newLab(t).alone("A B")
	a, b := all[0], all[1]
	a.run("DEFINE QLOCAL(B) USAGE(XMITQ)", "DEFINE CHANNEL(FETCH) CHLTYPE(SVR) XMITQ(B)", "DEFINE QREMOTE(R) RNAME(Q) RQMNAME(B)")
	b.run("DEFINE QLOCAL(Q)", "DEFINE CHANNEL(FETCH) CHLTYPE(RQSTR) "+a.conname())
	a.lab.sever(a, b)
	a.put("R", "waits")
	check.EventuallyContains(t, a.problems, "waits for its requester", "START CHANNEL(FETCH)")
	b.run("START CHANNEL(FETCH)")
	b.expect("Q", "waits")
	a.await("CHSTATUS(FETCH)", "CHLTYPE STATUS RQMNAME", "SVR/RUNNING/B")
	b.await("CHSTATUS(FETCH)", "CHLTYPE STATUS RQMNAME", "RQSTR/RUNNING/A")
	a.losePower()
	a.start().carries(b)
	a.restart().carries(b)
	a.run("ALTER CHANNEL(FETCH) CHLTYPE(SVR) BATCHSZ(5)")
	b.await("CHSTATUS(FETCH)", "STATUS BATCHSZ", "RUNNING/5")

	other := a.lab.start("OTHER")
	other.run("DEFINE CHANNEL(FETCH) CHLTYPE(RQSTR) "+a.conname(), "START CHANNEL(FETCH)")
	check.EventuallyContains(t, other.log.String, "the channel is running to B")
	other.stop()

	a.run("ALTER CHANNEL(FETCH) CHLTYPE(SVR) DISCINT(1)")
	b.await("CHSTATUS(FETCH)", "STATUS")
	a.put("R", "waits again")
	check.EventuallyContains(t, a.problems, "waits for its requester")
}

func TestASenderCallsItsRequesterBack(t *testing.T) {
	all := newLab(t).alone("A B OTHER")
	a, b, other := all[0], all[1], all[2]
	a.run("DEFINE QLOCAL(B) USAGE(XMITQ)", "DEFINE CHANNEL(BACK) CHLTYPE(SDR) XMITQ(B) "+b.conname())
	for _, m := range []*member{b, other} {
		m.run("DEFINE CHANNEL(BACK) CHLTYPE(RQSTR) " + a.conname())
	}
	other.run("START CHANNEL(BACK)")
	b.await("CHSTATUS(BACK)", "STATUS RQMNAME", "RUNNING/A")
	other.await("CHSTATUS(BACK)", "STATUS")
}

func TestAServerWithAnAddressCallsByItself(t *testing.T) {
	a, b := linked(t)
	a.run("DELETE CHANNEL(A.B)", "DEFINE CHANNEL(A.B) CHLTYPE(SVR) XMITQ(B) "+b.conname())
	a.carries(b)
}

func TestAMissingReceiverIsNamedOrMade(t *testing.T) {
	a, b := linked(t)
	b.run("DELETE CHANNEL(A.B)")
	a.put("R", "waits")
	a.awaitProblem("B has no channel A.B", "CHLTYPE(RCVR)")
	a.refuses("PING CHANNEL(A.B)", "B has no channel A.B")
	b.run("ALTER QMGR CHAD(ENABLED)")
	b.expect("Q", "waits")
	b.await("CHANNEL(A.B)", "CHLTYPE", "RCVR")
	check.Contains(t, a.run("PING CHANNEL(A.B)"), "B would accept it")
	b.refuses("PING CHANNEL(A.B)", "at its sending end")
	a.refuses("PING CHANNEL(A.C)", "not found", "did you mean A.B")
}

func TestAListenerIsAnotherAddress(t *testing.T) {
	a, b := linked(t)
	port := portOf(check.Must(child.FreeAddress())(t))
	b.run("DEFINE LISTENER(L) TRPTYPE(TCP) CONTROL(QMGR) PORT(" + port + ")")
	a.run("ALTER CHANNEL(A.B) CHLTYPE(SDR) CONNAME('127.0.0.1(" + port + ")')")
	a.refuses("PING CHANNEL(A.B)", "connection refused")
	b.run("START LISTENER(L)")
	a.carries(b)
	b.refuses("START LISTENER(L)", "already running")
	b.restart().await("LSSTATUS(L)", "STATUS PORT", "RUNNING/"+port)
	a.carries(b)
	b.run("STOP LISTENER(L)")
	a.refuses("PING CHANNEL(A.B)", "connection refused")
	a.carries(b)

	b.run("ALTER LISTENER(L) TRPTYPE(TCP) PORT(" + portOf(a.address()) + ")")
	b.refuses("START LISTENER(L)", "is in use")
}

func TestEveryModeOfStopHoldsUntilAStart(t *testing.T) {
	a, b := linked(t)
	for _, mode := range []string{"QUIESCE", "FORCE", "TERMINATE"} {
		for _, end := range []*member{a, b} {
			a.carries(b)
			end.run("STOP CHANNEL(A.B) MODE(" + mode + ")")
			end.await("CHSTATUS(A.B)", "STATUS", "STOPPED")
			end.losePower()
			end.start().await("CHSTATUS(A.B)", "STATUS", "STOPPED")
			a.put("R", mode)
			check.EventuallyContains(t, a.problems, "stopped", "START CHANNEL(A.B)")
			b.awaitDepth("Q", 0)
			end.run("START CHANNEL(A.B)")
			b.expect("Q", mode)
		}
	}
	a.run("STOP CHANNEL(A.B) STATUS(INACTIVE)")
	a.await("CHSTATUS(A.B)", "STATUS")
	a.carries(b)
}

func TestAResetRenumbersAndRepeatsNothing(t *testing.T) {
	a, b := linked(t)
	a.put("R", "1", "2", "3")
	a.awaitCarried("B", 3)
	for _, m := range []*member{a, b} {
		m.await("CHSTATUS(A.B)", "LSTSEQNO", "3")
	}
	a.run("RESET CHANNEL(A.B) SEQNUM(100)")
	b.run("RESET CHANNEL(A.B)")
	a.put("R", "4")
	b.expect("Q", "1", "2", "3", "4")
	a.awaitBacklog(0, 0, 0)
	a.run("STOP CHANNEL(A.B)")
	a.restart().await("CHSTATUS(A.B) SAVED", "STATUS LSTSEQNO INDOUBT", "STOPPED/100/NO")
	b.restart().await("CHSTATUS(A.B) SAVED", "STATUS LSTSEQNO RQMNAME", "INACTIVE/100/A")
	b.await("CHSTATUS(A.B) CURRENT", "STATUS")
}

func TestCommandsAllAtOnceLoseAndRepeatNothing(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	host("Q", a)
	s.put("Q", "first")
	var commanding sync.WaitGroup
	for _, end := range all {
		for _, command := range []string{"STOP CHANNEL(TO.A)", "STOP CHANNEL(TO.A) MODE(FORCE)", "STOP CHANNEL(TO.A) STATUS(INACTIVE)",
			"START CHANNEL(TO.A)", "START CHANNEL(TO.A)", "RESET CHANNEL(TO.A)", "PING CHANNEL(TO.A)", "DISPLAY CHSTATUS(*) SAVED"} {
			commanding.Go(func() {
				for range 15 {
					if _, err := end.conn.Command(t.Context(), command); err != nil {
						t.Errorf("%s: %v", command, err)
					}
				}
			})
		}
	}
	bodies := check.Numbered("m", 3000)
	for some := range slices.Chunk(bodies, 50) {
		s.put("Q", some...)
	}
	commanding.Wait()
	a.run("START CHANNEL(TO.A)")
	s.run("START CHANNEL(TO.A)")
	s.awaitSent()
	check.Equal(t, "messages", a.drain("Q"), append([]string{"first"}, bodies...))
}

func TestASwitchOfTransmissionQueuesKeepsTheOrder(t *testing.T) {
	s, a, b := twoHosts(t, "")
	var sent []string
	wait := func(on string) {
		t.Helper()
		more := check.Numbered(fmt.Sprint(len(sent), "-"), 20)
		s.putTo("A", "Q", more...)
		sent = append(sent, more...)
		s.awaitDepth(on, len(sent))
		s.await("CHSTATUS(TO.A)", "XMITQ", on)
	}
	s.putTo("A", "Q", "first")
	a.expect("Q", "first")
	s.run("STOP CHANNEL(TO.A)")
	wait("SYSTEM.CLUSTER.TRANSMIT.QUEUE")
	s.run("ALTER QMGR DEFCLXQ(CHANNEL)")
	wait("SYSTEM.CLUSTER.TRANSMIT.TO.A")
	s.run("DEFINE QLOCAL(ALL) USAGE(XMITQ) CLCHNAME('*')")
	wait("ALL")
	s.run("DEFINE QLOCAL(SOME) USAGE(XMITQ) CLCHNAME('TO.*A') MAXDEPTH(100)")
	wait("SOME")
	s.losePower()
	s.start()
	wait("SOME")
	_, err := s.trySend("Q", "A", client.Message{})
	check.Fails(t, err, "2053", "SOME")
	s.putTo("B", "Q", "by another queue")
	b.expect("Q", "by another queue")
	s.await("CHSTATUS(TO.B)", "XMITQ", "ALL")
	s.refuses("DELETE QLOCAL(SOME)", "whose messages wait on it")

	s.run("START CHANNEL(TO.A)")
	for i := range 10 {
		s.run("ALTER QLOCAL(SOME) MAXDEPTH(10000) CLCHNAME('" + []string{" ", "TO.A"}[i%2] + "')")
		more := check.Numbered(fmt.Sprint("running", i, "-"), 100)
		s.putTo("A", "Q", more...)
		sent = append(sent, more...)
	}
	a.expect("Q", sent...)
}
