package node

import (
	"net/http"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/pki"
)

func TestAUserStartsWithNothing(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "A")
	r, a := all[0], all[1]
	host("PAY.IN", a)
	host("PAY.SECRET", a)
	r.turnsAway(l.user("app"), "2035", "lacks CONNECT")
	r.letConnect("app")
	app := r.as(l.user("app"))
	app.refusesPut("PAY.IN", "2035", "SET AUTHREC PROFILE('PAY.IN') OBJTYPE(QUEUE) PRINCIPAL('app') AUTHADD(PUT)")
	app.refusesPut("NO.SUCH", "2035")
	r.grant("app", "PAY.**", "PUT")
	r.grant("app", "PAY.SECRET", "NONE")
	app.put("PAY.IN", "by name")
	check.Equal(t, "its user", a.receive("PAY.IN", 1)[0].OriginUser, "app")
	app.refusesPut("PAY.SECRET", "2035")
	_, err := app.conn.PutOne(t.Context(), client.Destination{Queue: "PAY.SECRET", Manager: "A"}, client.Message{})
	check.Fails(t, err, "2035")
	_, err = app.conn.PutOne(t.Context(), client.Destination{Queue: "PAY.IN"}, client.Message{ReplyToQueue: "PAY.SECRET", ReplyToManager: "A", Reports: client.Reports{Arrival: client.WithAllData}})
	check.Fails(t, err, "2035", "PAY.SECRET")
	r.run("SET AUTHREC PROFILE(A) OBJTYPE(RQMNAME) PRINCIPAL('app') AUTHADD(PUT)")
	app.putTo("A", "PAY.SECRET", "by queue manager")
	a.expect("PAY.SECRET", "by queue manager")

	r.run("DEFINE QLOCAL(PAY.OUT)")
	_, err = app.conn.OpenReader(t.Context(), "PAY.OUT", client.ReaderOptions{})
	check.Fails(t, err, "2035", "GET")
	_, err = app.conn.OpenBrowser(t.Context(), "PAY.OUT")
	check.Fails(t, err, "2035", "BROWSE")
	_, err = app.conn.Inquire(t.Context(), "PAY.OUT")
	check.Fails(t, err, "2035", "INQ")
	r.setUsers("app::readers")
	r.run("SET AUTHREC PROFILE(PAY.OUT) OBJTYPE(QUEUE) GROUP('readers') AUTHADD(GET)", "REFRESH SECURITY")
	app.put("PAY.OUT", "by its group")
	app.expect("PAY.OUT", "by its group")
	check.Equal(t, "in effect", r.show("ENTAUTH OBJNAME(PAY.OUT) OBJTYPE(QUEUE) PRINCIPAL('app')", "ENTITY"), []string{"app"})
	check.Contains(t, r.run("DISPLAY ENTAUTH OBJNAME(PAY.OUT) OBJTYPE(QUEUE) PRINCIPAL('app')"), "AUTHLIST(GET,PUT)")
	check.Contains(t, r.log.String(), "lacks PUT authority on QUEUE PAY.SECRET")
	r.restart().as(l.user("app")).put("PAY.IN", "after a restart")
}

func TestCommandsNeedTheAuthorityOfTheirObject(t *testing.T) {
	l := newSecureLab(t)
	r := l.start("R")
	r.letConnect("dev")
	r.run("DEFINE QLOCAL(HIDDEN)", "DEFINE QLOCAL(DEV.OLD)", "DEFINE CHANNEL(IN) CHLTYPE(RCVR)", "DEFINE AUTHINFO(L) AUTHTYPE(CRLLDAP) CONNAME(x) LDAPPWD('hunter''2)')")
	r.grant("dev", "DEV.**", "CRT,DSP,CLR")
	dev := r.as(l.user("dev"))
	dev.run("DEFINE QLOCAL(DEV.NEW) LIKE(DEV.OLD)", "CLEAR QLOCAL(DEV.NEW)")
	check.Equal(t, "what it sees", dev.show("QUEUE(*)", "QUEUE"), []string{"DEV.NEW", "DEV.OLD"})
	for command, because := range map[string]string{
		"DEFINE QLOCAL(OTHER)": "CRT", "DEFINE QLOCAL(DEV.OLD) REPLACE": "CHG", "DEFINE QLOCAL(DEV.COPY) LIKE(HIDDEN)": "DSP", "ALTER QLOCAL(DEV.OLD) MAXDEPTH(1)": "CHG",
		"DELETE QLOCAL(DEV.OLD)": "DLT", "DISPLAY QLOCAL(HIDDEN)": "DSP", "DISPLAY QSTATUS(HID*)": "DSP", "STOP CHANNEL(IN)": "CTRL", "RESET CHANNEL(IN)": "CTRLX",
		"ALTER QMGR CHLAUTH(DISABLED)": "CHG", "DISPLAY AUTHREC": "DSP", "DEFINE SERVICE(S)": "CRT", "START LISTENER": "administrators", "REFRESH SECURITY": "administrators",
		"SET AUTHREC OBJTYPE(QMGR) PRINCIPAL('dev') AUTHADD(ALL)": "administrators", "DELETE AUTHREC OBJTYPE(QMGR) PRINCIPAL('dev')": "administrators",
		"SET CLUSAUTH(C) TYPE(JOIN) QMNAMES(X)": "administrators", "SUSPEND QMGR CLUSTER(C)": "administrators", "STOP CONN(1)": "administrators",
	} {
		dev.refuses(command, "AMQ8135E", because)
	}
	audited := r.audited()
	check.Contains(t, audited, `"event":"change","user":"dev"`, `"what":"CLEAR QLOCAL(DEV.NEW)"`, `"event":"refusal","user":"dev"`, "lacks DLT authority", "LDAPPWD('******")
	check.Equal(t, "the password in a log", strings.Contains(audited+r.log.String(), "hunter"), false)
}

func TestADynamicQueueIsItsMakers(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "A")
	r := all[0]
	host("PAYMENTS", all[1])
	r.letConnect("app", "other")
	r.run("DEFINE QMODEL(TEMP) DEFTYPE(TEMPDYN)", "DEFINE QMODEL(PERM) DEFTYPE(PERMDYN)")
	app, other := r.as(l.user("app")), r.as(l.user("other"))
	for _, model := range []string{"TEMP", "PERM"} {
		r.grant("app", model, "GET")
		_, err := app.conn.OpenReader(t.Context(), model, client.ReaderOptions{DynamicName: "PAYMENTS"})
		check.Fails(t, err, "2035", "PAYMENTS")
		check.Must(app.conn.OpenReader(t.Context(), model, client.ReaderOptions{DynamicName: model + ".MINE"}))(t)
		app.put(model+".MINE", "own")
		other.refusesPut(model+".MINE", "2035")
	}
	check.OK(t, app.conn.Close())
	r.await("QLOCAL(TEMP.*)", "QUEUE")
	r.run("DEFINE QLOCAL(TEMP.MINE)")
	r.as(l.user("app")).refusesPut("TEMP.MINE", "2035")
	r.restart().as(l.user("app")).expect("PERM.MINE", "own")
}

func TestChannelRulesDecideWhoAClientIs(t *testing.T) {
	l := newSecureLab(t)
	r := l.start("R")
	r.letConnect("app", "agent", "mapped", "fred")
	r.setUsers("fred:secret:")
	r.run("DEFINE CHANNEL(APP) CHLTYPE(SVRCONN)")
	app := through("APP", l.user("app"))
	r.runsAs(app, "app")
	r.run("ALTER CHANNEL(APP) CHLTYPE(SVRCONN) MCAUSER('agent')")
	r.runsAs(app, "agent")
	r.runsAs(withPassword(app, "fred", "secret"), "fred")
	r.run("SET CHLAUTH('*') TYPE(ADDRESSMAP) ADDRESS('*') USERSRC(NOACCESS) WARN(YES)")
	r.runsAs(app, "agent")
	check.Contains(t, r.audited(), `"event":"warning"`, "would be blocked by CHLAUTH('*')")
	r.run("SET CHLAUTH('*') TYPE(ADDRESSMAP) ADDRESS('*') USERSRC(NOACCESS) ACTION(REPLACE)")
	r.turnsAway(app, "2035", "the log there says which")
	r.turnsAway(l.user("app"), "2035", "SYSTEM.DEF.SVRCONN")
	check.Equal(t, "over HTTP", r.https(tlsOf(t, app.Certs, pki.Client), http.MethodGet, "/ibmmq/rest/v2/login", "").status, http.StatusForbidden)
	check.Contains(t, r.log.String(), "blocked by CHLAUTH('*') TYPE(ADDRESSMAP)")
	r.turnsAway(through("MADE.UP", app), "2540")

	r.run("SET CHLAUTH(APP) TYPE(ADDRESSMAP) ADDRESS('127.0.0.*') USERSRC(CHANNEL)")
	r.runsAs(app, "agent")
	r.run("SET CHLAUTH(APP) TYPE(USERMAP) CLNTUSER('app') USERSRC(NOACCESS)")
	r.turnsAway(app, "2035")
	r.run("SET CHLAUTH(APP) TYPE(SSLPEERMAP) SSLPEER('CN=a*') MCAUSER('mapped')")
	r.runsAs(app, "mapped")
	r.run("SET CHLAUTH('*') TYPE(BLOCKUSER) USERLIST('mapped','*MQADMIN')")
	r.turnsAway(app, "2035")
	r.run("ALTER QMGR CHLAUTH(DISABLED)")
	r.runsAs(app, "agent")
	r.run("ALTER CHANNEL(APP) CHLTYPE(SVRCONN) SSLPEER('CN=other') MCAUSER('mqm')")
	r.turnsAway(app, "2035", "SSLPEER")
	r.as(through("APP", l.user("other"))).run("DEFINE QLOCAL(AS.MQM)")
	r.turnsAway(l.user("mqm"), "2035")
}

func TestNoScriptLocksOutAnAdministratorWhoNamesNoChannel(t *testing.T) {
	l := newSecureLab(t)
	r := l.start("R")
	r.setUsers("operator::mqm")
	r.run("DEFINE CHANNEL(ADM) CHLTYPE(SVRCONN)", "SET CHLAUTH('*') TYPE(BLOCKADDR) ADDRLIST('127.*')", "SET CHLAUTH('*') TYPE(BLOCKUSER) USERLIST('*MQADMIN')",
		"ALTER CHANNEL(SYSTEM.DEF.SVRCONN) CHLTYPE(SVRCONN) MCAUSER('nobody') MAXINST(0) SSLPEER('CN=none') SCYEXIT('x')", "ALTER QMGR CONNAUTH(MISSING)", "REFRESH SECURITY")
	r.turnsAway(through("ADM", l.user("admin")), "2035")
	for _, user := range []string{"admin", "operator"} {
		r.as(l.user(user)).run("DEFINE QLOCAL(Q) REPLACE")
		check.Equal(t, "over HTTP", r.https(tlsOf(t, l.user(user).Certs, pki.Client), http.MethodGet, "/v1/queues", "").status, http.StatusOK)
	}
}

func TestPasswords(t *testing.T) {
	l := newSecureLab(t)
	r := l.start("R")
	r.setUsers("fred:secret:", "boss:topsecret:mqm")
	r.letConnect("app", "fred")
	passwords := func(attributes string) {
		r.run("ALTER AUTHINFO(SYSTEM.DEFAULT.AUTHINFO.IDPWOS) AUTHTYPE(IDPWOS) " + attributes)
	}
	passwords("FAILDLAY(0)")
	app, fred := l.user("app"), withPassword(l.uncertified(), "fred", "secret")
	r.turnsAway(fred, "2035", "certificate required")
	r.run("DEFINE CHANNEL(PLAIN) CHLTYPE(SVRCONN) SSLCAUTH(OPTIONAL)")
	r.turnsAway(fred, "2035", "SSLCAUTH(REQUIRED)")
	r.turnsAway(withPassword(fred, "boss", "topsecret"), "2035", "SSLCAUTH(REQUIRED)")
	r.turnsAway(through("PLAIN", l.uncertified()), "2035", "neither")
	fred = through("PLAIN", fred)
	r.runsAs(fred, "fred")
	r.turnsAway(withPassword(fred, "fred", "guessed"), "2035", "wrong")
	r.turnsAway(withPassword(app, "admin", ""), "2035", "wrong")

	passwords("CHCKCLNT(REQDADM)")
	r.runsAs(app, "app")
	r.turnsAway(through("PLAIN", l.user("admin")), "2035", "REQDADM")
	passwords("CHCKCLNT(REQUIRED) ADOPTCTX(NO)")
	r.turnsAway(app, "2035", "REQUIRED")
	r.turnsAway(withPassword(app, "fred", "guessed"), "2035", "wrong")
	r.runsAs(withPassword(app, "boss", "topsecret"), "app")
	passwords("CHCKCLNT(NONE) ADOPTCTX(YES)")
	r.runsAs(withPassword(app, "boss", "unchecked"), "app")
	r.turnsAway(withPassword(fred, "boss", "unchecked"), "2035", "wrong")
	r.run("SET CHLAUTH(SYSTEM.DEF.SVRCONN) TYPE(USERMAP) CLNTUSER('app') USERSRC(CHANNEL) CHCKCLNT(REQUIRED)")
	r.turnsAway(withPassword(app, "boss", "unchecked"), "2035", "wrong")

	bare, login := tlsOf(t, app.Certs, ""), "/ibmmq/rest/v2/login"
	set := r.https(bare, http.MethodPost, login, `{"username":"fred","password":"secret"}`).header.Get("Set-Cookie")
	check.Contains(t, set, "Secure", "HttpOnly")
	cookie, _, _ := strings.Cut(set, ";")
	check.Contains(t, r.https(bare, http.MethodGet, login, "", "Cookie", cookie).body, `"name":"fred","role":["MQWebUser"]`)
	session := r.as(fred)
	r.setUsers("fred:changed:")
	check.Equal(t, "the old cookie", r.https(bare, http.MethodGet, login, "", "Cookie", cookie).status, http.StatusUnauthorized)
	check.Contains(t, r.run("REFRESH SECURITY"), "1 client connection has been ended")
	r.await("CONN(*) WHERE(APPLTAG EQ 'guest')", "USERID")
	session.refusesPut("Q", "2035")
	for _, secret := range []string{"secret", "guessed", "unchecked", strings.TrimPrefix(cookie, "LtpaToken2=")} {
		check.Equal(t, secret+" in a log", strings.Contains(r.audited()+r.log.String(), secret), false)
	}
}

func TestWithoutCertificatesRulesBlockOnlyNamedChannels(t *testing.T) {
	r := newLab(t).start("R")
	r.run("DEFINE CHANNEL(APP) CHLTYPE(SVRCONN) MCAUSER('nobody')")
	r.as(client.Dialer{Channel: "APP"}).run("DEFINE QLOCAL(Q)", "SET CHLAUTH('*') TYPE(ADDRESSMAP) ADDRESS('*') USERSRC(NOACCESS)")
	r.turnsAway(client.Dialer{Channel: "APP"}, "2035")
	r.as(client.Dialer{}).put("Q", "x")
}

func TestAGatewayRunsACommandAsItsCaller(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "G A")
	r, gateway, a := all[0], all[1], all[2]
	gateway.setUsers("app::mqm")
	app, admin := l.user("app"), l.user("admin")
	check.Contains(t, gateway.viaGateway(app, a, "DEFINE QLOCAL(Q)"), "403", "lacks CONNECT")
	a.letConnect("app")
	check.Contains(t, gateway.viaGateway(app, a, "DEFINE QLOCAL(Q)"), "200", `"reasonCode":2035`)
	a.grant("app", "Q", "CRT")
	check.Contains(t, gateway.viaGateway(app, a, "DEFINE QLOCAL(Q)"), "AMQ8006I")
	check.Contains(t, a.audited(), `"event":"change","user":"app","qmgr":"G"`)

	get := func(d client.Dialer, path string) webAnswer {
		return gateway.https(tlsOf(t, d.Certs, pki.Client), http.MethodGet, path, "")
	}
	check.Contains(t, get(app, "/v1/messages/Q?qmgr=A").body, "lacks BROWSE")
	check.Contains(t, get(app, "/v1/dlq?qmgr=A").body, "is for administrators")
	check.Equal(t, "an administrator's peek", get(admin, "/v1/messages/Q?qmgr=A").status, http.StatusOK)
	check.Contains(t, get(admin, "/v1/survey").body, `"silences":[]`)

	r.run("SET CLUSAUTH(C) TYPE(REPOS) QMNAMES(R)")
	a.await("CLUSAUTH(C)", "TYPE", "REPOS")
	check.Contains(t, gateway.viaGateway(admin, a, "PING QMGR"), "403", "G may not be a gateway")
	check.Contains(t, r.viaGateway(admin, a, "PING QMGR"), "AMQ8415I")
	r.run("SET CLUSAUTH(C) TYPE(GATEWAY) QMNAMES(G)")
	a.await("CLUSAUTH(C)", "TYPE", "GATEWAY", "REPOS")
	check.Contains(t, gateway.viaGateway(admin, a, "PING QMGR"), "AMQ8415I")
}

func TestAReceivingChannelPutsWithItsUsersAuthority(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "S")
	r, s := all[0], all[1]
	host("Q", r)
	s.letConnect("app")
	s.grant("app", "Q", "PUT")
	app := s.as(l.user("app"))
	alter := func(attributes string) {
		r.run("ALTER CHANNEL(TO.R) CHLTYPE(CLUSRCVR) "+attributes, "REFRESH SECURITY")
	}
	app.put("Q", "no record is needed")
	r.expect("Q", "no record is needed")
	r.await("CHSTATUS(TO.R)", "SECPROT SSLPEER", "TLSV13/SERIALNUMBER="+serialIn(t, s.config.Certs, pki.Node)+",CN=S")
	s.await("CHSTATUS(SYSTEM.DEF.SVRCONN)", "MCAUSER", "app")

	alter("MCAUSER('agent')")
	app.put("Q", "as the agent")
	r.expectDead("as the agent", client.ErrNotAuthorized, "Q@R")
	r.grant("agent", "Q", "PUT")
	app.put("Q", "allowed")
	r.expect("Q", "allowed")

	alter("PUTAUT(CTX)")
	app.put("Q", "as its user")
	r.expectDead("as its user", client.ErrNotAuthorized, "Q@R")
	r.grant("app", "Q", "PUT")
	app.put("Q", "allowed")
	r.expect("Q", "allowed")

	r.run("SET CHLAUTH(TO.*) TYPE(QMGRMAP) QMNAME(S) USERSRC(NOACCESS)", "REFRESH SECURITY")
	app.put("Q", "waits")
	s.awaitProblem("2035", "channel authentication rule")
	alter("SSLPEER('CN=OTHER')")
	s.awaitProblem("2035", "SSLPEER")
	r.run("SET CHLAUTH(TO.*) TYPE(QMGRMAP) ACTION(REMOVEALL)")
	alter("SSLPEER('CN=S')")
	r.expect("Q", "waits")
}
