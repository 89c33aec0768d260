package client_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/mqsc"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func (b bench) browse(queue string) (all []client.Message) {
	browser := check.Must(b.conn.OpenBrowser(b.t.Context(), queue))(b.t)
	for {
		messages, _ := browser.Next(b.t.Context(), client.GetOptions{Max: 100})
		if all = append(all, messages...); len(messages) == 0 {
			check.OK(b.t, browser.Close(b.t.Context()))
			return all
		}
	}
}

// awaitField waits for a field of the JSON messages on a queue.
func (b bench) awaitField(queue, field string, want ...string) {
	b.t.Helper()
	check.Eventually(b.t, field+" on "+queue, func() (values []string) {
		for _, message := range b.browse(queue) {
			var fields map[string]json.RawMessage
			check.OK(b.t, json.Unmarshal(message.Body, &fields))
			values = append(values, strings.Trim(string(fields[field]), `"`))
		}
		return values
	}, want)
}

func (b bench) display(what string) (output string) {
	for _, reply := range check.Must(b.conn.Command(b.t.Context(), "DISPLAY "+what))(b.t).GetReplies() {
		output += mqsc.FormatReply(reply)
	}
	return output
}

func (b bench) putOne(queue string, message client.Message) client.Receipt {
	b.t.Helper()
	return check.Must(b.conn.PutOne(b.t.Context(), client.Destination{Queue: queue}, message))(b.t)
}

func TestExclusiveInput(t *testing.T) {
	b := start(t)
	open := func(sharing client.Sharing) (*client.Reader, error) {
		return b.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{Sharing: sharing})
	}
	for _, c := range []struct {
		attributes    string
		first, second client.Sharing
	}{{"SHARE", client.Shared, client.Exclusive}, {"SHARE", client.Exclusive, client.Shared}, {"DEFSOPT(EXCL)", client.SharingOfQueue, client.Shared}, {"NOSHARE", client.Shared, client.Shared}} {
		b.run("ALTER QLOCAL(Q) " + c.attributes)
		first := check.Must(open(c.first))(t)
		_, err := open(c.second)
		is(t, err, client.ErrInUse)
		check.Equal(t, "browsed meanwhile", len(b.browse("Q")), 0)
		check.OK(t, first.Close(t.Context()))
	}
}

func TestInquireAndSet(t *testing.T) {
	b := start(t)
	check.OK(t, b.conn.Set(t.Context(), "Q", client.Attributes{"PUT": client.TextProperty("DISABLED"), "TRIGDPTH": client.IntProperty(7), "TRIGGER": client.BoolProperty(true)}))
	got := check.Must(b.conn.Inquire(t.Context(), "Q"))(t)
	check.Equal(t, "attributes", fmt.Sprint(got["PUT"], got["TRIGDPTH"], got["TRIGGER"], got["MAXDEPTH"]), "DISABLED 7 true 100000")
	check.Fails(t, b.conn.Set(t.Context(), "Q", client.Attributes{"MAXDEPTH": client.IntProperty(1)}), "2067", "use MQSC")
	check.Fails(t, b.conn.Set(t.Context(), "Q", client.Attributes{"GET": client.TextProperty("NO")}), "ENABLED, DISABLED")
}

func TestAListOfQueuesGetsAllOrNothing(t *testing.T) {
	b := start(t, "DEFINE QLOCAL(ONE) MAXDEPTH(1)")
	both := []client.Destination{{Queue: "Q"}, {Queue: "ONE"}}
	check.Must(b.conn.PutToAll(t.Context(), both, client.Message{}))(t)
	_, err := b.conn.PutToAll(t.Context(), both, client.Message{})
	is(t, err, client.ErrQueueFull)

	unit := b.conn.Begin()
	check.Must(unit.PutOne(t.Context(), both[0], client.Message{}))(t)
	check.Must(check.Must(b.conn.OpenWriter(t.Context(), "ONE", client.WriterOptions{}))(t).In(unit).PutAsync(t.Context(), client.Message{}))(t)
	is(t, unit.Commit(t.Context()), client.ErrQueueFull)
	check.Equal(t, "messages", len(b.browse("Q")), 1)
}

func TestUncommittedPutsAreBounded(t *testing.T) {
	b := start(t)
	writer, body := b.writer().In(b.conn.Begin()), make([]byte, 4<<20)
	var err error
	for puts := 0; err == nil && puts < 40; puts++ {
		_, err = writer.Put(t.Context(), client.Message{Body: body})
	}
	check.Fails(t, err, "2024", "commit more often")
}

func TestDynamicQueues(t *testing.T) {
	b := start(t, "DEFINE QMODEL(KEPT) DEFTYPE(PERMDYN) MAXDEPTH(9)", "ALTER QMODEL(SYSTEM.DEFAULT.MODEL.QUEUE) SHARE DEFSOPT(SHARED)")
	owner := b.dial()
	temporary := check.Must(owner.OpenReader(t.Context(), "SYSTEM.DEFAULT.MODEL.QUEUE", client.ReaderOptions{DynamicName: "TMP.*"}))(t)
	permanent := check.Must(owner.OpenReader(t.Context(), "KEPT", client.ReaderOptions{DynamicName: "MINE"}))(t)
	check.Contains(t, b.display("QLOCAL(TMP.*) DEFTYPE")+b.display("QLOCAL(MINE)"), temporary.Name(), "TEMPDYN", "PERMDYN", "MAXDEPTH(9)")
	_, err := owner.OpenReader(t.Context(), "KEPT", client.ReaderOptions{DynamicName: "MINE"})
	check.Fails(t, err, "2011", "already exists")
	_, err = b.conn.PutOne(t.Context(), client.Destination{Queue: temporary.Name()}, client.Message{Persistence: client.Persistent})
	is(t, err, client.Reason(2048))

	b.putOne(temporary.Name(), client.Message{})
	b.putOne(permanent.Name(), client.Message{})
	guest, unit := check.Must(b.conn.OpenReader(t.Context(), temporary.Name(), client.ReaderOptions{}))(t), b.conn.Begin()
	b.get(guest, unit, 1)
	check.OK(t, owner.Close())
	_, err = guest.Get(t.Context(), unit, client.GetOptions{Wait: check.Patience})
	is(t, err, client.Reason(2052))
	check.OK(t, unit.Backout(t.Context()))
	check.Contains(t, b.display("QLOCAL(TMP.*)"), "not found")

	again := func() *client.Browser { return check.Must(b.conn.OpenBrowser(t.Context(), "MINE"))(t) }
	is(t, again().Delete(t.Context(), client.DeleteOptions{}), client.Reason(2055))
	check.OK(t, again().Delete(t.Context(), client.DeleteOptions{Purge: true}))
	check.Fails(t, b.writer().Delete(t.Context(), client.DeleteOptions{Purge: true}), "not a permanent dynamic queue")
}

func TestReportsAndExpiry(t *testing.T) {
	b := start(t, "DEFINE QLOCAL(REPORTS)")
	reports := client.Reports{Arrival: client.WithoutData, Delivery: client.WithStart, Expiry: client.WithAllData}
	body := []byte(strings.Repeat("x", 150))
	_, err := b.writer().Put(t.Context(), client.Message{Reports: reports})
	is(t, err, client.Reason(2027))
	got := b.putOne("Q", client.Message{Body: body, ReplyToQueue: "REPORTS", Reports: reports})
	unit := b.conn.Begin()
	b.get(b.reader(b.conn), unit, 1)
	check.OK(t, unit.Commit(t.Context()))
	expired := b.putOne("Q", client.Message{Body: body, ReplyToQueue: "REPORTS", Reports: reports, Lifetime: time.Millisecond})
	check.Eventually(t, "reports", func() (all []string) {
		for _, report := range b.browse("REPORTS") {
			all = append(all, fmt.Sprint(report.Feedback, len(report.Body), report.CorrelationID))
		}
		return all
	}, []string{fmt.Sprint(client.Arrived, 0, got.ID), fmt.Sprint(client.Delivered, 100, got.ID), fmt.Sprint(client.Arrived, 0, expired.ID), fmt.Sprint(client.Expired, 150, expired.ID)})
	check.Contains(t, b.display("QSTATUS(Q)"), "CURDEPTH(0)")
}

func TestStreamingQueues(t *testing.T) {
	b := start(t, "DEFINE QLOCAL(COPY) MAXDEPTH(1) STREAMQ(Q)", "ALTER QLOCAL(Q) STREAMQ(COPY)")
	b.put("copied", "not copied")
	check.Equal(t, "messages", [][]string{describe(b.browse("Q")), describe(b.browse("COPY"))}, [][]string{{"copied/0", "not copied/0"}, {"copied/0"}})
	b.run("ALTER QLOCAL(Q) STRMQOS(MUSTDUP)")
	_, err := b.writer().Put(t.Context(), client.Message{})
	check.Fails(t, err, "2053", "STREAMQ")

	b.run("ALTER QLOCAL(Q) STREAMQ(NOWHERE)")
	b.put("dead copy")
	check.Eventually(t, "dead letters", func() []string { return describe(b.browse("SYSTEM.DEAD.LETTER.QUEUE")) }, []string{"dead copy/0"})
}

func TestAUnitOfWorkHoldsRoomForItsCopies(t *testing.T) {
	b := start(t, "DEFINE QLOCAL(COPY) MAXDEPTH(1)", "ALTER QLOCAL(Q) STREAMQ(COPY) STRMQOS(MUSTDUP)")
	unit, to := b.conn.Begin(), client.Destination{Queue: "Q"}
	check.Must(unit.PutOne(t.Context(), to, client.Message{}))(t)
	_, err := unit.PutOne(t.Context(), to, client.Message{})
	check.Fails(t, err, "2053", "STREAMQ")
	b.run("ALTER QLOCAL(Q) STREAMQ(' ')")
	check.OK(t, unit.Backout(t.Context()))
	b.putOne("COPY", client.Message{})
}

func TestAFullForwardingQueueRefusesWhatMustBeCopied(t *testing.T) {
	b := start(t, "ALTER QMGR DEADQ(' ')", "ALTER QLOCAL(SYSTEM.CLUSQ.FORWARD.QUEUE) MAXDEPTH(2)", "ALTER QLOCAL(Q) STREAMQ(NOWHERE) STRMQOS(MUSTDUP)")
	b.put("1", "2")
	_, err := b.writer().Put(t.Context(), client.Message{})
	check.Fails(t, err, "2053", "FORWARD.QUEUE")
}

func TestBackoutOutlivesItsContext(t *testing.T) {
	b := start(t)
	b.put("a")
	unit := b.conn.Begin()
	b.get(b.reader(b.conn), unit, 1)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_ = unit.Backout(ended) // It need not wait for the answer.
	check.OK(t, unit.Commit(t.Context()))
	check.Equal(t, "left", describe(b.browse("Q")), []string{"a/1"})
}

func TestMoreRequestsThanWaitingGets(t *testing.T) {
	b := start(t)
	requester := check.Must(b.conn.NewRequester(t.Context(), client.RequesterOptions{}))(t)
	const count = 400
	var requests errgroup.Group
	for i := range count {
		requests.Go(func() error {
			_, err := requester.Request(t.Context(), client.Destination{Queue: "Q"}, client.Message{Reports: client.Reports{PassCorrelationID: i%2 == 0}})
			return err
		})
	}
	check.Eventually(t, "requests pile up", func() bool { return len(b.browse("Q")) >= 192 }, true)
	answered := 0
	for batch, err := range b.reader(b.dial()).Consume(t.Context(), client.GetOptions{Wait: check.Patience}) {
		check.OK(t, err)
		check.Must(batch.Reply(t.Context(), batch.Messages[0], client.Message{}))(t)
		check.OK(t, batch.Commit(t.Context()))
		if answered++; answered == count {
			break
		}
	}
	check.OK(t, requests.Wait())
}

func TestAConsumerThatDiesCountsOnlyWhatItSaw(t *testing.T) {
	b := start(t)
	b.put("poison", "innocent")
	conn := b.dial()
	for _, err := range b.reader(conn).Consume(t.Context(), client.GetOptions{}) {
		check.OK(t, err)
		check.OK(t, conn.Close())
		break
	}
	check.Eventually(t, "left", func() []string { return describe(b.browse("Q")) }, []string{"poison/1", "innocent/0"})
}

func TestTriggers(t *testing.T) {
	b := start(t, "DEFINE QLOCAL(INIT)", "DEFINE PROCESS(P) APPLICID('/bin/true')", "ALTER QLOCAL(Q) TRIGGER INITQ(INIT) PROCESS(P) TRIGDATA('first')")
	b.put("before any monitor")
	check.Must(b.conn.OpenReader(t.Context(), "INIT", client.ReaderOptions{}))(t)
	want := []string{"first"}
	b.awaitField("INIT", "trigData", want...)
	b.put("not the first")
	check.OK(t, b.reader(b.conn).Close(t.Context())) // Its program has left messages behind.
	want = append(want, "first")
	b.awaitField("INIT", "trigData", want...)

	b.run("ALTER QLOCAL(Q) TRIGTYPE(DEPTH) TRIGDPTH(4) TRIGDATA('depth')")
	b.put("3", "4", "5")
	check.EventuallyContains(t, func() string { return b.display("QLOCAL(Q) TRIGGER") }, "NOTRIGGER")
	b.run("ALTER QLOCAL(Q) TRIGGER TRIGTYPE(EVERY) TRIGMPRI(5) TRIGDATA('every')")
	for _, priority := range []int{5, 4, 9} {
		b.putOne("Q", client.Message{Priority: &priority})
	}
	b.awaitField("INIT", "trigData", append(want, "depth", "every", "every")...)
}

func TestDepthEvents(t *testing.T) {
	b := start(t, "ALTER QMGR PERFMEV(ENABLED)", "ALTER QLOCAL(Q) MAXDEPTH(5) QDPHIEV(ENABLED)")
	for range 2 {
		b.put("1", "2", "3", "4", "5")
		for range 2 {
			_, err := b.writer().Put(t.Context(), client.Message{})
			is(t, err, client.ErrQueueFull)
		}
		unit := b.conn.Begin()
		b.get(b.reader(b.conn), unit, 5)
		check.OK(t, unit.Commit(t.Context()))
	}
	b.awaitField("SYSTEM.ADMIN.PERFM.EVENT", "reason", "2224", "2053", "2225", "2224", "2053", "2225")
}

func TestConnectionsCanBeSeenAndStopped(t *testing.T) {
	b := start(t)
	b.put("held")
	worker := check.Must(client.Dialer{Application: "worker"}.Dial(t.Context(), b.node.Address()))(t)
	reader := b.reader(worker)
	b.get(reader, worker.Begin(), 1)
	check.Contains(t, b.display("QSTATUS(Q) UNCOM IPPROCS")+b.display("QSTATUS(Q) TYPE(HANDLE) WHERE(INPUT EQ SHARED)")+b.display("QMSTATUS"), "UNCOM(1)", "IPPROCS(1)", "APPLTAG(worker)", "CONNS(2)")
	_, id, _ := strings.Cut(b.display("CONN(*) WHERE(UOWMSGS GT 0)"), "CONN(")
	b.run("STOP CONN(" + id[:16] + ")")
	_, err := reader.Get(t.Context(), worker.Begin(), client.GetOptions{})
	is(t, err, client.ErrStopped)
	check.Equal(t, "messages", describe(b.browse("Q")), []string{"held/1"})
	check.OK(t, worker.Close())
}

func TestClientChannelsAndTables(t *testing.T) {
	b := start(t, "DEFINE CHANNEL(APP) CHLTYPE(SVRCONN) MAXINSTC(1) MAXMSGL(3)")
	host, port, _ := strings.Cut(b.node.Address(), ":")
	table := filepath.Join(t.TempDir(), "table.json")
	check.OK(t, os.WriteFile(table, fmt.Appendf(nil, `{"channel":[{"name":"APP","type":"clientConnection","unknown":1,
		"clientConnection":{"queueManager":"ANY","connection":[{"host":%q,"port":%s}]}}]}`, host, port), 0o600))
	conn := check.Must(client.Dialer{Table: "file://" + table, Manager: "*ANY"}.Dial(t.Context(), ""))(t)
	_, err := conn.PutOne(t.Context(), client.Destination{Queue: "Q"}, client.Message{Body: []byte("four")})
	is(t, err, client.Reason(2218))
	check.Contains(t, b.display("CHSTATUS(APP)"), "CHLTYPE(SVRCONN)")
	for want, dialer := range map[string]client.Dialer{"is A, not ANY": {Table: table, Manager: "ANY"}, "no client connection for": {Table: table, Manager: "*NONE"}, "2600": {Table: table + "x"}} {
		b.run("ALTER CHANNEL(APP) CHLTYPE(SVRCONN) MAXINSTC(9)")
		_, err = dialer.Dial(t.Context(), "")
		check.Fails(t, err, want)
	}
	b.run("ALTER CHANNEL(APP) CHLTYPE(SVRCONN) MAXINST(1)")
	_, err = client.Dial(t.Context(), fmt.Sprintf("APP/TCP/%s(%s)", host, port))
	check.Fails(t, err, "2537", "MAXINST")
	_, err = client.Dial(t.Context(), fmt.Sprintf("OTHER/TCP/%s(%s)", host, port))
	check.Fails(t, err, "2540")
	check.OK(t, conn.Close())
}

func TestConsumeKeepsOrderThroughBackouts(t *testing.T) {
	b := start(t)
	b.put("a", "b", "c", "d")
	var seen []string
	for batch, err := range b.reader(b.conn).Consume(t.Context(), client.GetOptions{Wait: check.Patience}) {
		check.OK(t, err)
		seen = append(seen, describe(batch.Messages)...)
		if last := seen[len(seen)-1]; last == "c/0" {
			break
		} else if last != "b/0" {
			check.OK(t, batch.Commit(t.Context()))
		}
	}
	check.Equal(t, "seen", seen, []string{"a/0", "b/0", "b/1", "c/0"})
	check.Equal(t, "left", describe(b.browse("Q")), []string{"c/1", "d/0"})
}

func TestAnyLanguageCanUseTheUnaryCalls(t *testing.T) {
	b := start(t, "DEFINE CHANNEL(APP) CHLTYPE(SVRCONN) MAXMSGL(3)", "DEFINE QMODEL(MODEL) DEFTYPE(PERMDYN)")
	conn := check.Must(grpc.NewClient(b.node.Address(), grpc.WithTransportCredentials(insecure.NewCredentials())))(t)
	defer func() { _ = conn.Close() }()
	check.Equal(t, "health", check.Must(healthpb.NewHealthClient(conn).Check(t.Context(), nil))(t).GetStatus(), healthpb.HealthCheckResponse_SERVING)
	reflection := check.Must(reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context()))(t)
	check.OK(t, reflection.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}))
	check.Contains(t, check.Must(reflection.Recv())(t).String(), "clusq.v1.QueueService")

	queues := clusqv1.NewQueueServiceClient(conn)
	check.Must(queues.Put(t.Context(), &clusqv1.PutRequest{Queue: "Q", Message: &clusqv1.Message{Body: []byte("x"), CorrelationId: []byte("id")}}))(t)
	for i, want := range []string{"x", "x", ""} {
		got := check.Must(queues.Get(t.Context(), &clusqv1.GetRequest{Queue: "Q", Browse: i == 0, Selector: &clusqv1.Selector{CorrelationId: []byte("id")}}))(t)
		check.Equal(t, "body", string(got.GetMessage().GetBody()), want)
	}
	_, err := queues.Put(t.Context(), &clusqv1.PutRequest{Queue: "NONE", Message: &clusqv1.Message{}})
	check.Fails(t, err, "NotFound", "2085: no queue NONE")
	_, err = queues.Put(metadata.AppendToOutgoingContext(t.Context(), "clusq-channel", "APP"), &clusqv1.PutRequest{Queue: "Q", Message: &clusqv1.Message{Body: []byte("four")}})
	check.Fails(t, err, "2218")
	_, err = queues.Get(t.Context(), &clusqv1.GetRequest{Queue: "MODEL"})
	check.Fails(t, err, "MODEL is a model queue")
}
