package node

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/pki"
	"github.com/clusq/clusq/internal/reason"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Who gets through, by the names of callersOf. A stranger's certificate, and a revoked one, never do.
const (
	onlyAdmins   = "admin operator"
	withViewers  = onlyAdmins + " viewer"
	withApps     = onlyAdmins + " app"
	allUsers     = onlyAdmins + " viewer app idle"
	onlyManagers = "manager"
	allComers    = allUsers + " manager unknown anonymous guesser"
)

type caller struct {
	tls   *tls.Config
	basic string
}

func basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

// callersOf starts a full repository, and returns every kind of caller.
func callersOf(t *testing.T) (*member, map[string]caller) {
	l := newSecureLab(t)
	r := l.cluster("R", "")[0]
	r.setUsers("operator:secret:mqm")
	r.letConnect("viewer", "app", "idle", "revoked")
	r.grant("app", "Q", "PUT,GET,BROWSE")
	r.run("DEFINE QLOCAL(Q)", "SET AUTHREC OBJTYPE(QMGR) PRINCIPAL('viewer') AUTHADD(DSP)", "ALTER CHANNEL(SYSTEM.DEF.SVRCONN) CHLTYPE(SVRCONN) SSLCAUTH(OPTIONAL)",
		"ALTER AUTHINFO(SYSTEM.DEFAULT.AUTHINFO.IDPWOS) AUTHTYPE(IDPWOS) FAILDLAY(0)")
	revoked, foreign := l.user("admin").Certs, t.TempDir()
	r.run("SET CLUSAUTH(C) TYPE(REVOKED) SERIAL(" + serialIn(t, revoked, pki.Client) + ")")
	check.Must(check.Must(pki.NewAuthority(t.TempDir(), year))(t).IssueClient(foreign, "admin", year))(t)
	stranger, bare := tlsOf(t, foreign, pki.Client), tlsOf(t, r.config.Certs, "")
	stranger.RootCAs = bare.RootCAs
	callers := map[string]caller{
		"manager": {tls: tlsOf(t, l.managerCerts("admin"), pki.Node)}, "stranger": {tls: stranger}, "revoked": {tls: tlsOf(t, revoked, pki.Client)},
		"anonymous": {tls: bare}, "operator": {bare, basic("operator", "secret")}, "guesser": {bare, basic("operator", "wrong")},
	}
	for _, user := range []string{"admin", "viewer", "app", "idle", "unknown"} {
		callers[user] = caller{tls: tlsOf(t, l.user(user).Certs, pki.Client)}
	}
	return r, callers
}

func checkWhoPasses(t *testing.T, what string, callers map[string]caller, want string, passes func(name string) bool) {
	t.Helper()
	got := slices.DeleteFunc(slices.Sorted(maps.Keys(callers)), func(name string) bool { return !passes(name) })
	if !slices.Equal(got, sorted(strings.Fields(want)...)) {
		t.Errorf("%s lets through %v; want %s", what, got, want)
	}
}

type callRule struct {
	who     string
	request proto.Message
}

var callRules = map[string]callRule{
	"/grpc.health.v1.Health/Check": {who: allUsers},
	"/grpc.health.v1.Health/List":  {who: allUsers},
	"/grpc.health.v1.Health/Watch": {who: allUsers},

	"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo":      {who: allUsers},
	"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": {who: allUsers},

	"/clusq.v1.QueueService/Session": {allUsers, &clusqv1.SessionRequest{Calls: []*clusqv1.Call{{Id: 1, Kind: &clusqv1.Call_Hello{Hello: &clusqv1.Hello{Protocol: 1}}}}}},
	"/clusq.v1.QueueService/Put":     {withApps, &clusqv1.PutRequest{Queue: "Q", Message: &clusqv1.Message{}}},
	"/clusq.v1.QueueService/Get":     {withApps, &clusqv1.GetRequest{Queue: "Q"}},

	"/clusq.v1.AdminService/Command":     {withViewers, &clusqv1.CommandRequest{Text: "DISPLAY QMGR"}},
	"/clusq.v1.AdminService/Status":      {who: withViewers},
	"/clusq.v1.AdminService/Explain":     {who: withViewers},
	"/clusq.v1.AdminService/Trace":       {who: onlyAdmins},
	"/clusq.v1.AdminService/DeadLetters": {who: onlyAdmins},
	"/clusq.v1.AdminService/Backup":      {who: onlyAdmins},
	"/clusq.v1.AdminService/Dump":        {who: onlyAdmins},
	"/clusq.v1.AdminService/Leave":       {onlyAdmins, &clusqv1.LeaveRequest{Cluster: "NO.SUCH"}},

	"/clusq.v1.SurveyService/Report": {who: withViewers},
	"/clusq.v1.SurveyService/Doctor": {who: withViewers},
	"/clusq.v1.SurveyService/Peek":   {withApps, &clusqv1.PeekRequest{Queue: "Q"}},

	"/clusq.peer.v1.ChannelService/Transfer":     {who: onlyManagers},
	"/clusq.peer.v1.ChannelService/Fetch":        {who: onlyManagers},
	"/clusq.peer.v1.DemandService/Demand":        {who: onlyManagers},
	"/clusq.peer.v1.TunnelService/Tunnel":        {who: onlyManagers},
	"/clusq.peer.v1.RepositoryService/Identify":  {who: onlyManagers},
	"/clusq.peer.v1.RepositoryService/Publish":   {onlyManagers, &peerv1.PublishRequest{Change: &peerv1.Change{Member: &peerv1.Member{Name: "admin", Qmid: qmidOf("admin")}}}},
	"/clusq.peer.v1.RepositoryService/Subscribe": {who: onlyManagers},
	"/clusq.peer.v1.RepositoryService/Meet":      {onlyManagers, &peerv1.MeetRequest{Caller: &peerv1.Peer{Name: "admin", Qmid: qmidOf("admin")}}},
	"/clusq.peer.v1.RepositoryService/Propose":   {who: onlyManagers},
	"/clusq.peer.v1.RepositoryService/ReadIndex": {who: onlyManagers},
}

func qmidOf(manager string) string { return manager + "_2026-01-25_09.17.12_ABCDEFGH" }

// firstAnswer makes a call of any shape.
func firstAnswer(ctx context.Context, conn *grpc.ClientConn, method string, request, response proto.Message) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return err
	}
	if request == nil {
		request = &emptypb.Empty{}
	}
	if _ = stream.SendMsg(request); !strings.HasSuffix(method, "/Session") { // RecvMsg gives the cause of a failure.
		_ = stream.CloseSend()
	}
	if err := stream.RecvMsg(response); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (m *member) servedMethods() (methods []string) {
	for service, info := range m.node.port.Services(nil).(reflection.ServiceInfoProvider).GetServiceInfo() {
		for _, method := range info.Methods {
			methods = append(methods, "/"+service+"/"+method.Name)
		}
	}
	return sorted(methods...)
}

func TestEveryCallAsEachKindOfCaller(t *testing.T) {
	r, callers := callersOf(t)
	check.Equal(t, "the calls that are served, and those with a rule here", r.servedMethods(), slices.Sorted(maps.Keys(callRules)))
	conns := map[string]*grpc.ClientConn{}
	for name, c := range callers {
		conns[name] = r.rawConn(c.tls)
	}
	for method, rule := range callRules {
		checkWhoPasses(t, method, callers, rule.who, func(name string) bool {
			var (
				session clusqv1.SessionResponse
				command clusqv1.CommandResponse
				peek    clusqv1.PeekResponse
			)
			response := map[string]proto.Message{"/clusq.v1.QueueService/Session": &session, "/clusq.v1.AdminService/Command": &command, "/clusq.v1.SurveyService/Peek": &peek}[method]
			if response == nil {
				response = &emptypb.Empty{}
			}
			code := status.Code(firstAnswer(metadata.AppendToOutgoingContext(t.Context(), "authorization", callers[name].basic), conns[name], method, rule.request, response))
			return code != codes.PermissionDenied && code != codes.Unavailable && command.GetReason() != reason.NotAuthorized && peek.GetFailure().GetReason() != reason.NotAuthorized &&
				!slices.ContainsFunc(session.GetAnswers(), func(a *clusqv1.Answer) bool { return a.GetFailure().GetReason() == reason.NotAuthorized })
		})
	}
}

const (
	ibm       = "/ibmmq/rest/{version}"
	messaging = ibm + "/messaging/qmgr/{qmgr}/queue/{queue}"
)

var routeRules = map[string]string{
	"GET /": allComers, "GET /console/{file}": allComers, "GET /healthz": allComers, "GET /readyz": allComers, "GET /openapi.json": allComers,

	"POST " + ibm + "/login": "admin operator viewer app idle unknown anonymous guesser", // Each gives the operator's password.
	"GET " + ibm + "/login":  allUsers, "DELETE " + ibm + "/login": allUsers,

	"GET " + ibm + "/admin/qmgr": withViewers, "GET " + ibm + "/admin/qmgr/{qmgr}": withViewers, "POST " + ibm + "/admin/action/qmgr/{qmgr}/mqsc": withViewers,

	"POST " + messaging + "/message": withApps, "GET " + messaging + "/message": withApps, "DELETE " + messaging + "/message": withApps, "GET " + messaging + "/messagelist": withApps,

	"GET /v1/clusqmgr": withViewers, "GET /v1/qcluster": withViewers, "GET /v1/chstatus": withViewers, "GET /v1/queues": withViewers,
	"GET /v1/clusqmgr/{name}": withViewers, "GET /v1/qcluster/{name}": withViewers, "GET /v1/chstatus/{name}": withViewers, "GET /v1/queues/{name}": withViewers,
	"GET /v1/explain/{queue}": withViewers, "GET /v1/survey": withViewers, "GET /v1/doctor": withViewers, "GET /metrics": withViewers,
	"GET /v1/messages/{queue}": withApps, "GET /v1/dlq": onlyAdmins, "POST /v1/dlq": onlyAdmins,
}

// The routes come from /openapi.json, which a test of package web holds to those that are served.
func TestEveryRouteAsEachKindOfCaller(t *testing.T) {
	r, callers := callersOf(t)
	var (
		description struct {
			Paths map[string]map[string]json.RawMessage
		}
		served []string
	)
	check.OK(t, json.Unmarshal([]byte(r.https(callers["anonymous"].tls, http.MethodGet, "/openapi.json", "").body), &description))
	for path, item := range description.Paths {
		for method := range item {
			if method != "parameters" {
				served = append(served, strings.ToUpper(method)+" "+path)
			}
		}
	}
	check.Equal(t, "the routes that are served, and those with a rule here", sorted(served...), slices.Sorted(maps.Keys(routeRules)))
	fill := strings.NewReplacer("{version}", "v2", "{qmgr}", "R", "{queue}", "Q", "{name}", "Q", "{file}", "main.js")
	bodies := map[string]string{
		"POST /v1/dlq":           `{"action":"DEAD_LETTER_ACTION_RETRY"}`,
		"POST " + ibm + "/login": `{"username":"operator","password":"secret"}`,
		"POST " + ibm + "/admin/action/qmgr/{qmgr}/mqsc": `{"type":"runCommand","parameters":{"command":"DISPLAY QMGR"}}`,
	}
	for route, who := range routeRules {
		method, path, _ := strings.Cut(route, " ")
		checkWhoPasses(t, route, callers, who, func(name string) bool {
			answer := r.https(callers[name].tls, method, fill.Replace(path), bodies[route], "Authorization", callers[name].basic)
			if answer.status >= http.StatusBadRequest && answer.status != http.StatusUnauthorized && answer.status != http.StatusForbidden {
				t.Errorf("%s as %s: %d %s", route, name, answer.status, answer.body)
			}
			return answer.status != 0 && !strings.Contains(answer.body, `"reasonCode":2035`)
		})
	}
}
