package node

import (
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
)

func (m *member) awaitChannelError(channel string, parts ...string) {
	m.t.Helper()
	check.EventuallyContains(m.t, func() string {
		output, _ := m.try("DISPLAY CHSTATUS(" + channel + ") LASTERR")
		return output
	}, parts...)
}

func TestAChannelDoesNotRunWithoutTheProtectionThatItAsksFor(t *testing.T) {
	all := newLab(t).alone("A B")
	a, b := all[0], all[1]
	channel := a.connect(b, "B", "SCYEXIT('guard(Entry)')")
	alterSender, alterReceiver := "ALTER CHANNEL("+channel+") CHLTYPE(SDR) ", "ALTER CHANNEL("+channel+") CHLTYPE(RCVR) "
	b.run("DEFINE QLOCAL(Q)", alterReceiver+"SSLCIPH(ANY_TLS13)")
	a.putTo("B", "Q", "m")
	a.awaitChannelError(channel, "on A has SCYEXIT")
	a.refuses("START CHANNEL("+channel+")", "SCYEXIT(' ')")
	a.run(alterSender + "SCYEXIT(' ')")
	a.awaitChannelError(channel, "on B has SSLCIPH", "--certs")
	b.awaitDepth("Q", 0)
	b.run(alterReceiver + "SSLCIPH(' ')")
	b.expect("Q", "m")
}

func TestAClusterChannelIsGuardedAtEitherEnd(t *testing.T) {
	all := newLab(t).cluster("R", "A")
	r, a := all[0], all[1]
	host("Q", a)
	a.run("ALTER CHANNEL(TO.A) CHLTYPE(CLUSRCVR) MSGEXIT('seal(Entry)')")
	r.run("ALTER QMGR CHADEXIT('vet(Entry)')")
	r.put("Q", "m")
	r.awaitChannelError("TO.A", "CHADEXIT")
	r.run("ALTER QMGR CHADEXIT(' ')")
	r.awaitChannelError("TO.A", "MSGEXIT")
	a.awaitDepth("Q", 0)
	a.run("ALTER CHANNEL(TO.A) CHLTYPE(CLUSRCVR) MSGEXIT(' ')")
	a.expect("Q", "m")
}

func TestAGuardedQueueCannotBeOpenedByAnyName(t *testing.T) {
	a := newLab(t).start("A")
	a.run("DEFINE QLOCAL(PAY)", "DEFINE QALIAS(WAY) TARGET(PAY)", "DEFINE QREMOTE(FAR) RNAME(PAY) RQMNAME(A)", "DEFINE QALIAS(NEWS) TARGET(PAY) TARGTYPE(TOPIC)")
	refusesGet := func(queue, because string) {
		t.Helper()
		_, err := a.conn.OpenReader(t.Context(), queue, client.ReaderOptions{})
		check.Fails(t, err, because)
	}
	a.refusesPut("NEWS", "2001", "topic")
	refusesGet("NEWS", "topic")

	a.run("SET POLICY(PAY) ENCALG(AES256) RECIP('CN=bank')")
	for _, queue := range []string{"PAY", "WAY", "FAR"} {
		a.restart().refusesPut(queue, "DELETE POLICY(PAY)")
		refusesGet(queue, "DELETE POLICY(PAY)")
	}
	a.run("DELETE POLICY(PAY)", "DEFINE AUTHINFO(DIRECTORY) AUTHTYPE(IDPWLDAP)", "ALTER QMGR CONNAUTH(DIRECTORY)")
	a.refusesPut("PAY", "LDAP")
	refusesGet("PAY", "LDAP")
	a.run("ALTER QMGR CONNAUTH(' ')")
	a.put("WAY", "m")
	a.expect("PAY", "m")
}

func TestAWorkloadExitThatIsAProgramLeavesTheChoiceToTheAlgorithm(t *testing.T) {
	all := newLab(t).cluster("R", "A")
	host("Q", all[1])
	check.Contains(t, all[0].run("ALTER QMGR CLWLEXIT('pick(clwlFunction)')"), "only stored")
	all[0].put("Q", "m")
	all[1].expect("Q", "m")
}

func TestAGuardedServerConnectionTakesNoClient(t *testing.T) {
	a := newLab(t).start("A")
	a.run("DEFINE CHANNEL(APP) CHLTYPE(SVRCONN) SSLCIPH(ANY_TLS13)")
	_, err := client.Dialer{Reconnect: client.NoReconnect}.Dial(t.Context(), "APP/TCP/"+conname.Format(a.address()))
	check.Fails(t, err, "2537", "--certs")
}
