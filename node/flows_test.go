package node

import (
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// Message flows between queue managers in no cluster, as in the examples of IBM's configuration guide.

func TestARemoteDefinitionChoosesItsTransmissionQueue(t *testing.T) {
	all := newLab(t).alone("QMA QMB")
	a, b := all[0], all[1]
	a.connect(b, "QMB")
	a.connect(b, "TX1")
	b.run("DEFINE QLOCAL(QA_NORM)", "DEFINE QREMOTE(QMB_PRIORITY) RNAME(' ') RQMNAME(QMB)")
	a.run("DEFINE QREMOTE(QA_NORM) RNAME(QA_NORM) RQMNAME(QMB)")
	a.put("QA_NORM", "by the queue manager's name")
	a.putTo("QMB", "QA_NORM", "with no definition")
	b.expect("QA_NORM", "by the queue manager's name", "with no definition")

	a.run("ALTER QREMOTE(QA_NORM) RQMNAME(QMB_PRIORITY) XMITQ(TX1) DEFPRTY(6)")
	a.put("QA_NORM", "by a class of service")
	check.Equal(t, "priority", *b.receive("QA_NORM", 1)[0].Priority, 6)
	a.awaitCarried("QMB", 2)
	a.awaitCarried("TX1", 1)
}

func TestThreeWaysOfPassingMessagesThrough(t *testing.T) {
	all := newLab(t).alone("QMA QMB QMC QMD")
	a, b, c, d := all[0], all[1], all[2], all[3]
	a.connect(b, "OUT")
	b.connect(c, "QMC")
	b.connect(d, "TX1")
	b.connect(d, "QMD_FAST")
	a.run("ALTER QMGR DEFXMITQ(OUT)")
	b.run("DEFINE QREMOTE(QMD_NORM) RQMNAME(QMD) XMITQ(TX1)", "DEFINE QREMOTE(QMD_PRIORITY) RQMNAME(QMD_PRIORITY) XMITQ(QMD_FAST)")
	c.run("DEFINE QLOCAL(QB)")
	d.run("DEFINE QLOCAL(QB)", "DEFINE QREMOTE(QMD_PRIORITY) RQMNAME(QMD)")
	for manager, at := range map[string]*member{"QMC": c, "QMD_NORM": d, "QMD_PRIORITY": d} {
		a.putTo(manager, "QB", "for "+manager)
		at.expect("QB", "for "+manager)
	}
	for _, queue := range []string{"QMC", "TX1", "QMD_FAST"} {
		b.awaitCarried(queue, 1)
	}
	a.putTo("NOWHERE", "QB", "lost its way")
	b.expectDead("lost its way", 2087, "QB@NOWHERE")
}

func TestFlowsToOneQueueManagerAreKeptApart(t *testing.T) {
	all := newLab(t).alone("QMA QMB QMC")
	a, b, c := all[0], all[1], all[2]
	a.connect(b, "OUT")
	a.run("ALTER QMGR DEFXMITQ(OUT)")
	for _, queue := range []string{"TX_SMALL", "TX_LARGE", "TX_EXTERNAL"} {
		b.connect(c, queue)
	}
	b.run("DEFINE QREMOTE(QB_SMALL) RNAME(QB_SMALL) RQMNAME(QMC) XMITQ(TX_SMALL)", "DEFINE QREMOTE(QB_LARGE) RNAME(QB_LARGE) RQMNAME(QMC) XMITQ(TX_LARGE)",
		"DEFINE QREMOTE(QMC_SMALL) RQMNAME(QMC) XMITQ(TX_SMALL)", "DEFINE QREMOTE(QMC_LARGE) RQMNAME(QMC) XMITQ(TX_EXTERNAL)", "STOP CHANNEL(QMB.TX_LARGE)")
	c.run("DEFINE QLOCAL(QB_SMALL)", "DEFINE QLOCAL(QB_LARGE)")
	b.put("QB_LARGE", "overnight")
	b.put("QB_SMALL", "own")
	c.expect("QB_SMALL", "own")
	a.putTo("QMC_SMALL", "QB_SMALL", "passed on")
	a.putTo("QMC_LARGE", "QB_LARGE", "external")
	c.expect("QB_SMALL", "passed on")
	c.expect("QB_LARGE", "external")
	b.run("START CHANNEL(QMB.TX_LARGE)")
	c.expect("QB_LARGE", "overnight")
	b.awaitCarried("TX_SMALL", 2)
}

func TestFlowsToSeveralPlacesShareAChannel(t *testing.T) {
	all := newLab(t).alone("QMB QMC QMD QME")
	b, c, d, e := all[0], all[1], all[2], all[3]
	b.connect(c, "TX1")
	c.connect(d, "QMD")
	c.connect(e, "QME")
	b.run("DEFINE QREMOTE(QA) RNAME(QA) RQMNAME(QMC) XMITQ(TX1)", "DEFINE QREMOTE(QB) RNAME(QB) RQMNAME(QMD) XMITQ(TX1)", "DEFINE QREMOTE(QME) RQMNAME(QME) XMITQ(TX1)")
	c.run("DEFINE QLOCAL(QA)")
	d.run("DEFINE QLOCAL(QB)")
	e.run("DEFINE QLOCAL(QB)")
	many := check.Numbered("m", 3000)
	b.put("QA", "a")
	b.put("QB", many...)
	b.putTo("QME", "QB", "e")
	c.expect("QA", "a")
	d.expect("QB", many...)
	e.expect("QB", "e")
	b.awaitCarried("TX1", len(many)+2)
}

func TestAFlowIsDiverted(t *testing.T) {
	all := newLab(t).alone("OUT QMA QMB QMD")
	out, a, b, d := all[0], all[1], all[2], all[3]
	out.connect(a, "QMC")
	a.connect(b, "QMB")
	b.connect(d, "QMD")
	a.run("DEFINE QREMOTE(QMC) RQMNAME(QMD) XMITQ(QMB)")
	d.run("DEFINE QLOCAL(QB)")
	out.putTo("QMC", "QB", "moved house")
	d.expect("QB", "moved house")
}

func TestAReplyToAliasChoosesTheWayBack(t *testing.T) {
	all := newLab(t).alone("QM1 QM2")
	one, two := all[0], all[1]
	one.connect(two, "QM2")
	two.connect(one, "QM1")
	two.connect(one, "QM1_RELIEF")
	one.run("DEFINE QLOCAL(ANSWER)", "DEFINE QREMOTE(INQUIRY) RNAME(INQUIRY) RQMNAME(QM2)", "DEFINE QREMOTE(QM1_RELIEF) RQMNAME(QM1)", "DEFINE QREMOTE(ANSWER_ALIAS) RNAME(ANSWER) RQMNAME(QM1_RELIEF)")
	two.run("DEFINE QLOCAL(INQUIRY)", "DEFINE QREMOTE(ANSWER) RNAME(NOT.RESOLVED.AGAIN) RQMNAME(QM1)")
	for replyTo, way := range map[string]string{"ANSWER": "QM1", "ANSWER_ALIAS": "QM1_RELIEF"} {
		one.ask("INQUIRY", replyTo)
		check.Equal(t, "reply-to", two.answer("INQUIRY"), "ANSWER@"+way)
		one.expect("ANSWER", "reply")
		two.awaitCarried(way, 1)
	}
}

func TestAnAliasHasItsOwnAttributes(t *testing.T) {
	m := newLab(t).start("QM")
	m.run("DEFINE QLOCAL(BASE)", "DEFINE QALIAS(IN) TARGET(BASE) GET(DISABLED) DEFPRTY(8) DEFPSIST(NO)", "DEFINE QALIAS(OUT) TARGET(BASE) PUT(DISABLED)")
	m.put("IN", "x")
	m.refusesPut("OUT", "2051", "ALTER QALIAS(OUT)")
	reader := check.Must(m.conn.OpenReader(t.Context(), "IN", client.ReaderOptions{}))(t)
	_, err := reader.Get(t.Context(), m.conn.Begin(), client.GetOptions{})
	check.Fails(t, err, "2016")
	got := m.receive("OUT", 1)[0]
	check.Equal(t, "priority and persistence", []int{*got.Priority, int(got.Persistence)}, []int{8, int(client.NonPersistent)})
	m.run("ALTER QLOCAL(BASE) PUT(DISABLED)")
	m.refusesPut("IN", "2051", "BASE")
}

func TestAnOpenHandleFollowsItsDefinition(t *testing.T) {
	m := newLab(t).start("QM")
	m.run("DEFINE QLOCAL(OLD)", "DEFINE QLOCAL(NEW)", "DEFINE QALIAS(Q) TARGET(OLD)")
	writer := check.Must(m.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	check.Must(putAll(t.Context(), writer, "before"))(t)
	m.run("ALTER QALIAS(Q) TARGET(NEW) FORCE")
	check.Must(putAll(t.Context(), writer, "after"))(t)
	m.expect("OLD", "before")
	m.expect("NEW", "after")
}

func TestLoopsEnd(t *testing.T) {
	all := newLab(t).alone("A B")
	a, b := all[0], all[1]
	check.Contains(t, a.run("DEFINE QREMOTE(X) RQMNAME(Y)", "DEFINE QREMOTE(Y) RQMNAME(X)"), "form a loop: Y -> X -> Y")
	_, err := a.trySend("Q", "X", client.Message{})
	check.Fails(t, err, "2087", "form a loop: X -> Y -> X")
	check.Equal(t, "an alias of itself has a notice", strings.Contains(a.run("DEFINE QREMOTE(ME) RQMNAME(A)"), "Notice"), false)
	check.Contains(t, a.run("DEFINE QALIAS(P) TARGET(R)", "DEFINE QALIAS(R) TARGET(P)"), "never leads to a local alias")
	a.refusesPut("P", "2001", "the alias P leads to the alias R")

	a.connect(b, "B")
	b.connect(a, "A")
	a.run("DEFINE QREMOTE(Q) RNAME(Q) RQMNAME(B)")
	b.run("DEFINE QREMOTE(Q) RNAME(Q) RQMNAME(A)")
	a.put("Q", "round and round")
	a.expectDead("round and round", 282, "Q@A")
	a.awaitCarried("B", 16)
	hops, err := a.trace("Q")
	check.Fails(t, err, "282", "form a loop")
	check.Equal(t, "hops of a probe", len(hops), 33)
}
