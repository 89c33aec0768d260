package web_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/node"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func (s *site) metrics() string { return s.call(http.MethodGet, "/metrics", "").is(http.StatusOK).body }

func (s *site) metric(series string) float64 {
	s.t.Helper()
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(s.metrics())
	check.Equal(s.t, "there is a series "+series, found != nil, true)
	return check.Must(strconv.ParseFloat(found[1], 64))(s.t)
}

func hostAndSender(t *testing.T) (host, sender *site) {
	t.Parallel()
	host = start(t, node.Config{Name: "H", Cluster: "C", Repository: true})
	sender = start(t, node.Config{Name: "S", Join: []string{host.node.Address()}})
	host.run("DEFINE QLOCAL(Q) CLUSTER(C)")
	return host, sender
}

func TestMetricsFollowMessagesAcrossACluster(t *testing.T) {
	host, sender := hostAndSender(t)
	for range 3 {
		sender.call(http.MethodPost, sender.messagePath("v3", "Q"), "x").is(http.StatusCreated)
	}
	host.call(http.MethodDelete, host.messagePath("v3", "Q")+"?wait=40000", "").is(http.StatusOK)
	check.EventuallyContains(t, host.metrics, `clusq_queue_depth{qmgr="H",queue="Q"} 2`+"\n", `clusq_queue_puts_total{qmgr="H",queue="Q"} 3`+"\n", `clusq_queue_gets_total{qmgr="H",queue="Q"} 1`+"\n",
		`clusq_raft_leader{cluster="C",qmgr="H"} 1`, `clusq_gossip_members{cluster="C",liveness="ALIVE",qmgr="H"} 2`, `clusq_channel_messages_total{channel="TO.H",direction="in",partner="S",qmgr="H"} 3`)
	for _, series := range []string{`clusq_queue_oldest_message_age_seconds{qmgr="H",queue="Q"}`, `clusq_store_sync_seconds_count{qmgr="H"}`, `clusq_raft_commit_index{cluster="C",qmgr="H"}`} {
		check.Equal(t, series+" is above 0", host.metric(series) > 0, true)
	}
	check.Equal(t, "what Prometheus would object to", check.Must(promlint.New(strings.NewReader(host.metrics())).Lint())(t), nil)

	check.OK(t, host.node.Close())
	sender.call(http.MethodPost, sender.messagePath("v3", "Q"), "x").is(http.StatusCreated)
	check.EventuallyContains(t, sender.metrics, `clusq_channel_backlog{channel="TO.H",partner="H",qmgr="S"} 1`, `clusq_channel_state{channel="TO.H",partner="H",qmgr="S",state="RETRYING"} 1`,
		`clusq_queue_depth{qmgr="S",queue="SYSTEM.CLUSTER.TRANSMIT.QUEUE"} 1`, `clusq_repository_attached{cluster="C",qmgr="S"} 0`, `clusq_gossip_members{cluster="C",liveness="LEFT",qmgr="S"} 1`)
}

func TestDynamicQueuesShareOneSeries(t *testing.T) {
	s := alone(t, "DEFINE QMODEL(M) DEFTYPE(PERMDYN)")
	before, last := strings.Count(s.metrics(), "\nclusq_"), ""
	for range 20 {
		reader := check.Must(s.conn.OpenReader(t.Context(), "M", client.ReaderOptions{}))(t)
		last = reader.Name()
		s.call(http.MethodPost, s.messagePath("v3", last), "x").is(http.StatusCreated)
		check.OK(t, reader.Close(t.Context()))
	}
	check.Equal(t, "series", strings.Count(s.metrics(), "\nclusq_"), before)
	s.run(fmt.Sprintf("DELETE QLOCAL('%s') PURGE", last))
	check.Contains(t, s.metrics(), `clusq_queue_depth{qmgr="A",queue="(dynamic)"} 19`, `clusq_queue_puts_total{qmgr="A",queue="(dynamic)"} 20`, `clusq_dynamic_queues{qmgr="A"} 19`)
}

func TestAnotherMembersMessagesAreShownAndItsDeadLettersRetried(t *testing.T) {
	host, sender := hostAndSender(t)
	sender.call(http.MethodPost, sender.messagePath("v3", "LATE@H"), strings.Repeat("x", 5000)).is(http.StatusCreated)
	check.EventuallyContains(t, func() string { return sender.call(http.MethodGet, "/v1/dlq?qmgr=H", "").body }, `"queue":"LATE"`, `"count":"1"`)
	sender.call(http.MethodGet, "/v1/messages/LATE?qmgr=H", "").refused(http.StatusNotFound, "LATE")
	sender.call(http.MethodGet, "/v1/messages/Q?qmgr=NOBODY", "").refused(http.StatusNotFound, "NOBODY")
	sender.call(http.MethodPost, "/v1/dlq?qmgr=H", `{}`).refused(http.StatusBadRequest, "no action")
	sender.call(http.MethodPost, "/v1/dlq?qmgr=H", `{"action":"DEAD_LETTER_ACTION_DISCARD","qeue":"OTHER"}`).refused(http.StatusBadRequest, "qeue")
	sender.call(http.MethodPost, "/v1/dlq?qmgr=H", `{"action":"DEAD_LETTER_ACTION_DISCARD"}`).refused(http.StatusBadRequest, "or set all")
	sender.call(http.MethodPost, "/v1/dlq?qmgr=H", `{"action":"DEAD_LETTER_ACTION_DISCARD","reason":"REASON_Q_FULL","queue":"LATE"}`).is(http.StatusOK)

	host.run("DEFINE QLOCAL(LATE)")
	check.Contains(t, sender.call(http.MethodPost, "/v1/dlq?qmgr=H", `{"action":"DEAD_LETTER_ACTION_RETRY"}`).body, `"done":"1"`)
	for range 2 {
		var peek clusqv1.PeekResponse
		check.OK(t, protojson.Unmarshal([]byte(sender.call(http.MethodGet, "/v1/messages/LATE?qmgr=H", "").is(http.StatusOK).body), &peek))
		glimpse := peek.GetMessages()[0]
		check.Equal(t, "bytes shown, and in all", []int{len(glimpse.GetMessage().GetBody()), int(glimpse.GetBodyBytes())}, []int{4096, 5000})
	}
}

func TestATraceFollowsARequestItsReportAndItsReply(t *testing.T) {
	const parent, state = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", "shop=1"
	host, sender := hostAndSender(t)
	sender.run("DEFINE QLOCAL(REPLIES)")
	sender.call(http.MethodPost, sender.messagePath("v1", "Q"), "order", "traceparent", parent, "tracestate", state, "ibm-mq-md-replyTo", "REPLIES").is(http.StatusCreated)
	unit := host.conn.Begin()
	reader := check.Must(host.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t)
	request := check.Must(reader.Get(t.Context(), unit, client.GetOptions{Wait: check.Patience}))(t)[0]
	check.Equal(t, "properties", request.Properties, map[string]client.Property{"traceparent": client.TextProperty(parent), "tracestate": client.TextProperty(state)})
	check.Must(unit.Reply(t.Context(), request, client.Message{Body: []byte("done")}))(t)
	check.OK(t, unit.Commit(t.Context()))
	request.Reports.Arrival = client.WithoutData
	check.Must(sender.conn.PutOne(t.Context(), client.Destination{Queue: "Q"}, request))(t)
	for range 2 {
		header := sender.call(http.MethodDelete, sender.messagePath("v1", "REPLIES")+patiently, "").is(http.StatusOK).header
		check.Equal(t, "the trace", []string{header.Get("traceparent"), header.Get("tracestate")}, []string{parent, state})
	}

	sender.call(http.MethodPost, sender.messagePath("v3", "REPLIES"), "x", "traceparent", strings.Replace(parent, "00f067aa0ba902b7", "0000000000000000", 1)).is(http.StatusCreated)
	check.Equal(t, "properties from a header that is not valid", sender.call(http.MethodDelete, sender.messagePath("v3", "REPLIES"), "").header.Get("ibm-mq-usr"), "")
}
