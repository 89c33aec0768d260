package node

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/memberlist"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/pki"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestOnlyTheAuthoritysQueueManagersJoin(t *testing.T) {
	l := newSecureLab(t)
	r := l.cluster("R R2", "")[0]
	foreign := t.TempDir()
	theirs := check.Must(pki.NewAuthority(t.TempDir(), year))(t)
	check.Must(theirs.IssueNode(foreign, "STRANGER", []string{"127.0.0.1"}, year))(t)
	check.Must(theirs.IssueClient(foreign, "admin", year))(t)
	stranger := l.start("STRANGER", joining(r), func(c *Config) { c.Certs = foreign })
	stranger.awaitProblem("which ca.crt does not have")
	both := slices.Concat(check.Must(os.ReadFile(filepath.Join(foreign, "ca.crt")))(t), check.Must(os.ReadFile(filepath.Join(r.config.Certs, "ca.crt")))(t))
	check.OK(t, os.WriteFile(filepath.Join(foreign, "ca.crt"), both, 0o600))
	stranger.awaitProblem("it refuses our certificate")
	r.turnsAway(client.Dialer{Certs: foreign}, "2035")
	check.Contains(t, r.audited(), `queue manager "STRANGER" is from`)

	plain := l.start("PLAIN", joining(r), func(c *Config) { c.Certs = "" })
	plain.awaitProblem("needs --certs")
	r.turnsAway(client.Dialer{}, "--certs")
	plain.turnsAway(l.user("admin"), "2393", "does not speak TLS")
	r.turnsAway(client.Dialer{TLS: tlsOf(t, r.config.Certs, pki.Node)}, "2035", "is not a user's")
	old := tlsOf(t, r.config.Certs, pki.Client)
	old.MaxVersion = tls.VersionTLS12
	for _, address := range []string{r.node.Address(), r.node.HTTPAddress()} {
		_, err := tls.Dial("tcp", address, old)
		check.Fails(t, err, "protocol version")
	}
	check.Equal(t, "a foreign Host", r.https(tlsOf(t, r.config.Certs, pki.Client), http.MethodGet, "/v1/queues", "", "Host", "elsewhere.example").status, http.StatusForbidden)
	check.Fails(t, l.plan("OTHER", func(c *Config) { c.Certs = r.config.Certs }).tryStart(), `of queue manager "R", not of queue manager "OTHER"`)
	r.awaitMembers("R", "R2")
}

// rulesFor subscribes under a QMID, and returns the first rules that come.
func rulesFor(t *testing.T, conn *grpc.ClientConn, attach *peerv1.Attach) ([]*peerv1.Rule, error) {
	var response peerv1.SubscribeResponse
	attach.Cluster, attach.Protocol = "C", 1
	err := firstAnswer(t.Context(), conn, "/clusq.peer.v1.RepositoryService/Subscribe", &peerv1.SubscribeRequest{Attach: attach}, &response)
	return response.GetRules(), err
}

// gossipKey is what a full repository gives to the holder of a member's certificate.
func (m *member) gossipKey(conn *grpc.ClientConn, qmid string) string {
	for _, rule := range check.Must(rulesFor(m.t, conn, &peerv1.Attach{Qmid: qmid}))(m.t) {
		if rule.GetKind() == peerv1.Rule_KIND_GOSSIP_KEY {
			return string(rule.GetKey())
		}
	}
	return ""
}

func TestAMemberSpeaksOnlyForItself(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "A B")
	r, a, b := all[0], all[1], all[2]
	r.run("SET CLUSAUTH(C) TYPE(REPOS) QMNAMES(R)")
	asB, version := r.rawConn(tlsOf(t, b.config.Certs, pki.Node)), &peerv1.Version{Incarnation: 1 << 62, Counter: 1}
	repository := peerv1.NewRepositoryServiceClient(asB)
	for _, forged := range []*peerv1.Member{
		{Name: "A", Qmid: a.qmid()}, {Name: "B", Qmid: a.qmid()}, {Name: "A", Qmid: b.qmid()}, {Name: "B", Qmid: b.qmid(), ServerId: r.qmid() + "#1"},
	} {
		forged.Version = version
		_, err := repository.Publish(t.Context(), &peerv1.PublishRequest{Cluster: "C", Change: &peerv1.Change{Member: forged}})
		check.Fails(t, err, "2035", "only its own records")
	}
	_, err := rulesFor(t, asB, &peerv1.Attach{Qmid: a.qmid()})
	check.Fails(t, err, "2035")
	check.Must(rulesFor(t, asB, &peerv1.Attach{Qmid: b.qmid(), Withdrawn: []*peerv1.Member{{Name: "A", Qmid: a.qmid(), Version: version}}}))(t)
	check.Equal(t, "members", r.show("CLUSQMGR(*)", "CLUSQMGR"), []string{"A", "B", "R"})

	_, err = repository.Propose(t.Context(), &peerv1.ProposeRequest{Cluster: "C"})
	check.Fails(t, err, "2035", "may not be a full repository")
	_, err = repository.Meet(t.Context(), &peerv1.MeetRequest{Cluster: "C", Caller: &peerv1.Peer{Name: "B", Qmid: b.qmid()}, WantContents: true})
	check.Fails(t, err, "2035", "may not be a full repository")
	itself := peerv1.NewRepositoryServiceClient(r.rawConn(tlsOf(t, r.config.Certs, pki.Node)))
	seat := check.Must(itself.Meet(t.Context(), &peerv1.MeetRequest{Cluster: "C", Caller: &peerv1.Peer{Name: "R", Qmid: r.qmid()}}))(t).GetCallee().GetServerId()
	err = firstAnswer(t.Context(), asB, "/clusq.peer.v1.TunnelService/Tunnel", &peerv1.TunnelRequest{Endpoint: "raft/" + seat}, &peerv1.TunnelResponse{})
	check.Fails(t, err, "2035", "may not be a full repository")

	for _, posing := range [][2]string{{"A", a.qmid()}, {"B", a.qmid()}} {
		var response peerv1.TransferResponse
		offer := &peerv1.Offer{Protocol: 1, Channel: "TO.R", SenderName: posing[0], SenderQmid: posing[1], ReceiverQmid: r.qmid()}
		check.OK(t, firstAnswer(t.Context(), asB, "/clusq.peer.v1.ChannelService/Transfer", &peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Offer{Offer: offer}}, &response))
		check.Contains(t, response.GetRefusal(), "2035")
	}

	// Neither a user, nor a queue manager that has not joined, can be a gateway.
	asAdmin := metadata.AppendToOutgoingContext(t.Context(), "clusq-user-bin", "admin")
	for _, config := range []*tls.Config{tlsOf(t, l.user("app").Certs, pki.Client), tlsOf(t, l.managerCerts("OUTSIDE"), pki.Node)} {
		check.Fails(t, firstAnswer(asAdmin, r.rawConn(config), "/clusq.v1.AdminService/Command", &clusqv1.CommandRequest{Text: "PING QMGR"}, &clusqv1.CommandResponse{}), "2035")
	}
}

func TestTheCharterSaysWhoMayJoinHoldAndAdvertise(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "APP1 APP2")
	r, a, b := all[0], all[1], all[2]
	a.refuses("SET CLUSAUTH(C) TYPE(JOIN) QMNAMES(*)", "not a full repository")
	r.refuses("SET CLUSAUTH(C) TYPE(JOIN) QMNAMES(R,APP1)", "records of APP2")
	r.run("SET CLUSAUTH(C) TYPE(JOIN) QMNAMES(R,APP*)", "SET CLUSAUTH(C) TYPE(REPOS) QMNAMES(R)",
		"SET CLUSAUTH(C) TYPE(QUEUE) PROFILE(PAY.**) QMNAMES(APP1)", "SET CLUSAUTH(C) TYPE(QUEUE) PROFILE(PAY.OPEN) QMNAMES(*)")
	rogue := l.start("ROGUE", joining(r))
	rogue.awaitProblem("2035", "ROGUE may not join cluster C")

	host("PAY.IN", a)
	check.Contains(t, b.run("DEFINE QLOCAL(PAY.IN) CLUSTER(C)"), "not advertised", "APP2 may not advertise PAY.IN")
	host("PAY.OPEN", b)
	r.awaitHosts("PAY.OPEN", "APP2")
	r.awaitHosts("PAY.IN", "APP1")
	check.Contains(t, r.audited(), "APP2 may not advertise PAY.IN", "ROGUE may not join")
	r.run("SET CLUSAUTH(C) TYPE(QUEUE) PROFILE(PAY.**) ACTION(REMOVE)")
	r.awaitHosts("PAY.IN", "APP1", "APP2")
	b.awaitNoProblem()

	a.run("ALTER QMGR REPOS(C)")
	a.awaitProblem("APP1 may not be a full repository")
	r.awaitRepositories("R")
	r.putTo("APP1", "PAY.IN", "still a member")
	a.expect("PAY.IN", "still a member")

	// The rules come back from the repository's own store, when its raft files are lost.
	r.restore(r.backup()).start()
	r.awaitVoters("R")
	r.run("SET CLUSAUTH(C) TYPE(REPOS) QMNAMES(R,APP1)")
	r.awaitVoters("APP1", "R")
	r.awaitMembers("APP1", "APP2", "R")
	r.run("SET CLUSAUTH(C) TYPE(JOIN) ACTION(REMOVE)")
	r.awaitMembers("APP1", "APP2", "R", "ROGUE")
}

func TestARemovedMemberLosesTheKeyAndARevokedOneStaysOut(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R", "A GONE")
	r, a, gone := all[0], all[1], all[2]
	r.awaitLiveness(gone, "ALIVE")
	asA, asGone, qmid := r.rawConn(tlsOf(t, a.config.Certs, pki.Node)), r.rawConn(tlsOf(t, gone.config.Certs, pki.Node)), gone.qmid()
	first, goneAtA := r.gossipKey(asGone, qmid), a.rawConn(tlsOf(t, gone.config.Certs, pki.Node))
	check.Equal(t, "bytes of the key", len(first), 32)
	check.Equal(t, "the key of one that has not joined", r.gossipKey(asGone, qmidOf("GONE")), "")

	check.Contains(t, r.run("RESET CLUSTER(C) QMNAME(GONE) ACTION(FORCEREMOVE) QUEUES(YES)"), "clusq cert revoke")
	check.Eventually(t, "a new key", func() bool { return !slices.Contains([]string{"", first}, r.gossipKey(asA, a.qmid())) }, true)
	check.Equal(t, "the key of the removed", r.gossipKey(asGone, qmid), "")
	check.EventuallyContains(t, a.log.String, "gossip has a new key")

	check.EventuallyContains(t, func() string {
		var response peerv1.TransferResponse
		offer := &peerv1.Offer{Protocol: 1, Channel: "TO.A", SenderName: "GONE", SenderQmid: qmid, ReceiverQmid: a.qmid(), Ping: true}
		check.OK(t, firstAnswer(t.Context(), goneAtA, "/clusq.peer.v1.ChannelService/Transfer", &peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Offer{Offer: offer}}, &response))
		return response.GetRefusal()
	}, "2035", "GONE was removed")

	serial := serialIn(t, gone.config.Certs, pki.Node)
	check.Contains(t, r.audited(), `"serial":"`+serial)
	r.refuses("SET CLUSAUTH(C) TYPE(REVOKED) SERIAL("+serialIn(t, r.config.Certs, pki.Node)+")", "of this queue manager")
	r.run("SET CLUSAUTH(C) TYPE(REVOKED) SERIAL(" + serial + ")")
	gone.restore(vfs.NewCrashableMem()).start().awaitProblem("it refuses our certificate")
	a.await("CLUSAUTH(C)", "SERIAL", serial)
	r.stop()
	_, err := peerv1.NewRepositoryServiceClient(a.restart().rawConn(tlsOf(t, gone.config.Certs, pki.Node))).Identify(t.Context(), &peerv1.IdentifyRequest{})
	check.Fails(t, err)
	check.EventuallyContains(t, a.audited, "is revoked in cluster C")

	r.start().awaitLiveness(a, "ALIVE")
	check.Must(l.authority.IssueNode(gone.config.Certs, "GONE", []string{"127.0.0.1"}, year))(t)
	r.awaitLiveness(gone, "ALIVE")

	user := l.user("admin")
	a.as(user)
	r.run("SET CLUSAUTH(C) TYPE(REVOKED) SERIAL(" + serialIn(t, user.Certs, pki.Client) + ")")
	a.await("CONN(*) WHERE(APPLTAG EQ 'guest')", "USERID")
}

// answersPing pings m as a member of cluster C would, under a key or with none.
func (m *member) answersPing(key []byte) bool {
	config := memberlist.DefaultLocalConfig()
	config.Name, config.Label, config.BindAddr, config.BindPort, config.SecretKey, config.LogOutput = "probe", "C", "127.0.0.1", 0, key, io.Discard
	list := check.Must(memberlist.Create(config))(m.t)
	defer func() { _ = list.Shutdown() }()
	_, err := list.Ping(m.qmid(), check.Must(net.ResolveUDPAddr("udp", m.address()))(m.t))
	return err == nil
}

func TestGossipAnswersOnlyToTheCurrentKey(t *testing.T) {
	all := newSecureLab(t).cluster("R", "A")
	r, a := all[0], all[1]
	r.awaitLiveness(a, "ALIVE")
	asR := r.rawConn(tlsOf(t, r.config.Certs, pki.Node))
	current := func() []byte { return []byte(r.gossipKey(asR, r.qmid())) }
	first := current()
	check.Eventually(t, "an answer under the key", func() bool { return r.answersPing(current()) }, true)
	check.Equal(t, "an answer to a plain packet", r.answersPing(nil), false)
	r.run("RESET CLUSTER(C) QMNAME(A) ACTION(FORCEREMOVE) QUEUES(YES)")
	check.Eventually(t, "answers under the old key and the new", func() []bool { return []bool{r.answersPing(first), r.answersPing(current())} }, []bool{false, true})
}

func TestRenewedFilesNeedNoRestart(t *testing.T) {
	l := newSecureLab(t)
	r := l.start("R")
	served := func() string {
		conn := check.Must(tls.Dial("tcp", r.node.HTTPAddress(), tlsOf(t, r.config.Certs, "")))(t)
		defer func() { _ = conn.Close() }()
		return pki.NewHolder(conn.ConnectionState().PeerCertificates).Serial()
	}
	short := check.Must(l.authority.IssueNode(r.config.Certs, "R", []string{"127.0.0.1"}, 48*time.Hour))(t)
	check.Equal(t, "serial", served(), short.Serial())
	r.awaitProblem("certificate expires at")

	check.OK(t, os.WriteFile(filepath.Join(r.config.Certs, "node.key"), []byte("half written"), 0o600))
	r.awaitProblem("the earlier certificates stay in use")
	r.refuses("REFRESH SECURITY TYPE(SSL)", "node.key")
	check.Equal(t, "serial", served(), short.Serial())
	renewed := check.Must(l.authority.IssueNode(r.config.Certs, "R", []string{"127.0.0.1"}, year))(t)
	check.Equal(t, "serial", served(), renewed.Serial())
	r.awaitNoProblem()

	expired := t.TempDir()
	check.Must(l.authority.IssueClient(expired, "admin", -time.Minute))(t)
	r.turnsAway(client.Dialer{Certs: expired}, "2035")
	check.Contains(t, r.audited(), "expired at")
}
