package node

import (
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// Ways into, out of and between clusters, as in the examples of IBM's manuals.

// withOutsider is cluster C with its gateway QM1, and QM3 outside it. QM3's transmission queue is QM1.
func withOutsider(t *testing.T, others, wayOut string) (inside []*member, outsider *member) {
	l := newLab(t)
	inside, outsider = l.cluster("QM1", others), l.start("QM3")
	outsider.connect(inside[0], "QM1")
	inside[0].connect(outsider, wayOut)
	outsider.run("DEFINE QLOCAL(Q3)")
	return inside, outsider
}

func TestRequestAndReplyToACluster(t *testing.T) {
	for _, c := range []struct{ wayOut, alias, replyTo, want string }{
		{"QM3.XMIT", "DEFINE QREMOTE(QM3) RNAME(' ') RQMNAME(QM3) CLUSTER(C) XMITQ(QM3.XMIT)", "Q3", "Q3@QM3"},
		{"QM3", "DEFINE QREMOTE(QM3.ALIAS) RNAME(' ') RQMNAME(QM3) CLUSTER(C)", "Q3.ALIAS", "Q3@QM3.ALIAS"},
	} {
		t.Run(c.replyTo, func(t *testing.T) {
			inside, outsider := withOutsider(t, "QM2", c.wayOut)
			host("Q2", inside[1])
			inside[0].run(c.alias)
			outsider.run("DEFINE QREMOTE(Q2) RNAME(Q2) RQMNAME(QM2) XMITQ(QM1)", "DEFINE QREMOTE(Q3.ALIAS) RNAME(Q3) RQMNAME(QM3.ALIAS)")
			outsider.ask("Q2", c.replyTo)
			check.Equal(t, "reply-to", inside[1].answer("Q2"), c.want)
			outsider.expect("Q3", "reply")
		})
	}
}

func TestRequestAndReplyFromACluster(t *testing.T) {
	inside, outsider := withOutsider(t, "QM2", "QM3")
	host("Q2", inside[1])
	inside[0].run("DEFINE QREMOTE(Q3) RNAME(Q3) RQMNAME(QM3) CLUSTER(C)")
	outsider.run("DEFINE QREMOTE(QM2) RNAME(' ') RQMNAME(QM2) XMITQ(QM1)")
	inside[1].ask("Q3", "Q2")
	check.Equal(t, "reply-to", outsider.answer("Q3"), "Q2@QM2")
	inside[1].expect("Q2", "reply")
	inside[1].await("QCLUSTER(Q3)", "CLUSQT", "QREMOTE")
}

func TestAGatewayBalancesByTheQueuesBinding(t *testing.T) {
	inside, outsider := withOutsider(t, "QM2 QM4", "QM3")
	gate, two, four := inside[0], inside[1], inside[2]
	gate.run("DEFINE QREMOTE(DEMO) RNAME(' ') RQMNAME(' ')")
	for _, binding := range []string{"OPEN", "NOTFIXED", "GROUP"} {
		for _, m := range []*member{two, four} {
			m.run("DEFINE QLOCAL(" + binding + ") CLUSTER(C) DEFBIND(" + binding + ")")
		}
		outsider.run("DEFINE QREMOTE(" + binding + ") RNAME(" + binding + ") RQMNAME(DEMO) XMITQ(QM1)")
	}
	bodies := check.Numbered("m", 20)
	outsider.put("NOTFIXED", bodies...)
	two.awaitDepth("NOTFIXED", 10)
	four.awaitDepth("NOTFIXED", 10)
	outsider.put("OPEN", bodies...)
	two.expect("OPEN", bodies...)
	for _, group := range "abbaab" {
		outsider.send("GROUP", "", client.Message{Body: []byte{byte(group)}, GroupID: client.ID{byte(group)}})
	}
	two.expect("GROUP", "a", "a", "a")
	four.expect("GROUP", "b", "b", "b")

	two.run("ALTER QLOCAL(OPEN) PUT(DISABLED)")
	gate.awaitChoice("OPEN", "QM2: it has PUT(DISABLED)", "QM4 100")
	outsider.put("OPEN", bodies...)
	four.expect("OPEN", bodies...)
}

func TestAGatewaysOwnInstanceSharesOnlyIfAsked(t *testing.T) {
	inside, outsider := withOutsider(t, "QM2", "QM3")
	gate := inside[0]
	for _, m := range inside {
		m.run("DEFINE QLOCAL(EDINBURGH) CLUSTER(C) DEFBIND(NOTFIXED)")
	}
	gate.run("DEFINE QREMOTE(ANY.CLUSTER) RNAME(' ') RQMNAME(' ')")
	outsider.run("DEFINE QREMOTE(EDINBURGH) RNAME(EDINBURGH) RQMNAME(ANY.CLUSTER) XMITQ(QM1)")
	bodies := check.Numbered("m", 10)
	outsider.put("EDINBURGH", bodies...)
	gate.expect("EDINBURGH", bodies...)
	gate.run("ALTER QMGR CLWLUSEQ(ANY)")
	outsider.putTo("QM1", "EDINBURGH", bodies...)
	gate.expect("EDINBURGH", bodies...)
	outsider.put("EDINBURGH", bodies...)
	gate.awaitDepth("EDINBURGH", 5)
	inside[1].awaitDepth("EDINBURGH", 5)
}

func TestBlankAliasesAtTheHostsBalanceAnOutsidersMessages(t *testing.T) {
	inside, outsider := withOutsider(t, "QM2 QM4", "QM3")
	for _, m := range inside[1:] {
		m.run("DEFINE QLOCAL(Q2)", "DEFINE QREMOTE(HOSTS) RNAME(' ') RQMNAME(' ') CLUSTER(C) DEFBIND(NOTFIXED)")
	}
	outsider.run("DEFINE QREMOTE(Q2) RNAME(Q2) RQMNAME(HOSTS) XMITQ(QM1)")
	outsider.put("Q2", check.Numbered("m", 20)...)
	inside[1].awaitDepth("Q2", 10)
	inside[2].awaitDepth("Q2", 10)
	inside[0].await("QCLUSTER(HOSTS)", "CLUSQT", "QMGR", "QMGR")
}

// To reach any instance it must be addressed to a blank queue manager alias.
func TestAMessageAddressedToTheGatewayStaysThere(t *testing.T) {
	inside, outsider := withOutsider(t, "QM2", "QM3")
	host("Q2", inside[1])
	outsider.putTo("QM1", "Q2", "named the gateway")
	inside[0].expectDead("named the gateway", client.ErrUnknownQueue, "Q2@QM1")
}

func TestQueueManagerAliasesInACluster(t *testing.T) {
	inside, outsider := withOutsider(t, "CLUSQM PISA", "X")
	gate, clusqm, pisa := inside[0], inside[1], inside[2]
	clusqm.run("DEFINE QLOCAL(Q)")
	gate.run("DEFINE QREMOTE(YORK) RNAME(' ') RQMNAME(CLUSQM)", "DEFINE QREMOTE(ROME) RNAME(' ') RQMNAME(QM3) XMITQ(X) CLUSTER(C)")
	gate.putTo("YORK", "Q", "by a private alias")
	clusqm.expect("Q", "by a private alias")
	_, err := pisa.trySend("Q", "YORK", client.Message{})
	check.Fails(t, err, "2087")
	gate.run("ALTER QREMOTE(YORK) CLUSTER(C)")
	pisa.putTo("YORK", "Q", "by an advertised one")
	clusqm.expect("Q", "by an advertised one")
	pisa.putTo("ROME", "Q3", "out of the cluster")
	outsider.expect("Q3", "out of the cluster")

	pisa.run("DEFINE QLOCAL(OTHERQ)")
	gate.run("DEFINE QREMOTE(QUEUE) RNAME(OTHERQ) RQMNAME(PISA)")
	gate.send("Q", "CLUSQM", client.Message{ReplyToQueue: "QUEUE"})
	check.Equal(t, "reply-to", clusqm.answer("Q"), "OTHERQ@PISA")
	pisa.expect("OTHERQ", "reply")
}

func TestQueueAliasesInACluster(t *testing.T) {
	all := newLab(t).cluster("A", "B")
	a, b := all[0], all[1]
	a.run("DEFINE QLOCAL(LOCAL)", "DEFINE QALIAS(PUBLIC) TARGQ(LOCAL) CLUSTER(C)", "DEFINE QALIAS(BROKEN) TARGET(NONE) CLUSTER(C)")
	b.run("DEFINE QALIAS(PRIVATE) TARGQ(PUBLIC)", "DEFINE QALIAS(STRAY) TARGET(LOCAL)")
	b.put("PUBLIC", "1")
	b.put("PRIVATE", "2")
	a.expect("LOCAL", "1", "2")
	a.refusesPut("PRIVATE", "2085")
	b.refusesPut("STRAY", "2082", "the alias STRAY leads to LOCAL")
	b.put("BROKEN", "x")
	a.expectDead("x", 2082, "BROKEN@A")
}

func TestABridgeBetweenClusters(t *testing.T) {
	l := newLab(t)
	one, three, bridge := l.start("QM1", founding("CORNISH")), l.start("QM3", founding("WINDSOR")), l.start("QM2")
	bridge.run("DEFINE NAMELIST(BOTH) NAMES(CORNISH, WINDSOR)", bridge.receiver("CLUSNL(BOTH)"), one.sender("CLUSTER(CORNISH)"), three.sender("CLUSTER(WINDSOR)"))
	one.awaitMembers("QM1", "QM2")
	three.awaitMembers("QM2", "QM3")
	one.run("DEFINE QLOCAL(Q1) CLUSTER(CORNISH)", "DEFINE QMODEL(REPLIES) DEFTYPE(TEMPDYN)")
	three.run("DEFINE QLOCAL(Q3) CLUSTER(WINDSOR)")
	bridge.run("DEFINE QLOCAL(Q2) CLUSNL(BOTH)", "DEFINE QALIAS(MYQ3) TARGQ(Q3) CLUSTER(CORNISH) DEFBIND(NOTFIXED)")
	for _, m := range []*member{one, three} {
		m.put("Q2", m.name())
		bridge.expect("Q2", m.name())
	}
	one.refusesPut("Q3", "2085")
	_, err := three.trySend("Q1", "QM1", client.Message{})
	check.Fails(t, err, "2087")

	// The alias is in both clusters, and in one of them it has the name of a member.
	bridge.run("DEFINE QREMOTE(QM1) RNAME(' ') RQMNAME(QM1) CLUSNL(BOTH)")
	replies := check.Must(one.conn.OpenReader(t.Context(), "REPLIES", client.ReaderOptions{}))(t)
	one.ask("MYQ3", replies.Name())
	request := three.receive("Q3", 1)[0]
	three.send(request.ReplyToQueue, request.ReplyToManager, client.Message{Body: []byte("reply"), Persistence: client.NonPersistent})
	check.Equal(t, "replies", bodiesOf(check.Must(replies.Get(t.Context(), one.conn.Begin(), client.GetOptions{Wait: check.Patience}))(t)), []string{"reply"})
}

func TestTask7TurnsAHubAndSpokesIntoACluster(t *testing.T) {
	const store = "CLUSTER(CHAINSTORE)"
	all := newLab(t).alone("CHICAGO CHICAGO2 ATLANTA SEATTLE")
	chicago, chicago2, atlanta, seattle := all[0], all[1], all[2], all[3]
	chicago.run("DEFINE QLOCAL(INVENTQ)")
	for _, branch := range all[2:] {
		branch.connect(chicago, "CHICAGO")
		branch.run("DEFINE QREMOTE(INVENTQ) RNAME(INVENTQ) RQMNAME(CHICAGO)")
		branch.put("INVENTQ", "before")
		chicago.expect("INVENTQ", "before")
	}

	chicago.run("ALTER QMGR REPOS(CHAINSTORE)", chicago.receiver(store), chicago2.sender(store))
	chicago2.run("ALTER QMGR REPOS(CHAINSTORE)", chicago2.receiver(store), chicago.sender(store))
	atlanta.run(atlanta.receiver(store), chicago2.sender(store))
	atlanta.awaitVoters("CHICAGO", "CHICAGO2")
	chicago.run("ALTER QLOCAL(INVENTQ) " + store)
	chicago2.run("DEFINE QLOCAL(INVENTQ) " + store)
	chicago2.awaitHosts("INVENTQ", "CHICAGO", "CHICAGO2")
	check.Equal(t, "with the remote definition", atlanta.spread("INVENTQ", 10), map[string]int{"CHICAGO": 10})
	atlanta.awaitCarried("CHICAGO", 11)

	atlanta.run("DELETE QREMOTE(INVENTQ)")
	check.Equal(t, "without it", atlanta.spread("INVENTQ", 10), map[string]int{"CHICAGO": 5, "CHICAGO2": 5})
	seattle.put("INVENTQ", "from a branch that has not been converted")
	chicago.awaitDepth("INVENTQ", 16)
	chicago2.awaitDepth("INVENTQ", 5)
}
