package web_test

import (
	"net/http"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/node"
)

// cluster returns two partial repositories that have not used each other's names.
func cluster(t *testing.T) (a, b *site) {
	t.Parallel()
	full := start(t, node.Config{Name: "FULL", Cluster: "C", Repository: true})
	a = start(t, node.Config{Name: "A", Join: []string{full.node.Address()}})
	b = start(t, node.Config{Name: "B", Join: []string{full.node.Address()}, Listen: check.Must(child.FreeAddress())(t)})
	members := func(s *site) func() string {
		return func() string { return s.call(http.MethodGet, "/v1/clusqmgr", "").body }
	}
	check.EventuallyContains(t, members(full), `"clusqmgr":"A"`, `"clusqmgr":"B"`)
	check.EventuallyContains(t, members(a), `"clusqmgr":"FULL"`)
	return a, b
}

func (s *site) via(manager, body string) answer {
	s.t.Helper()
	return s.call(http.MethodPost, commandPath(manager), body, gateway, s.name)
}

// awaitMember waits out a record that is not yet committed.
func (s *site) awaitMember(manager string) {
	s.t.Helper()
	check.Eventually(s.t, "status of a ping", func() int { return s.via(manager, textForm("PING QMGR")).status }, http.StatusOK)
}

func TestTheGatewayReachesAnyMember(t *testing.T) {
	a, b := cluster(t)
	a.awaitMember("B")
	const queues = 130 // More than one part of a gRPC answer.
	for _, queue := range check.Numbered("Q", queues) {
		b.run("DEFINE QLOCAL(" + queue + ")")
	}
	a.via("B", textForm("DEFINE QLOCAL(THERE)")).done()
	b.awaitStatus("THERE", "curdepth", 0)
	check.Contains(t, a.via("A", textForm("DISPLAY QLOCAL(THERE)")).body, `"reasonCode":2085`)
	check.Contains(t, a.via("B", textForm("DEFINE QLOCAL(THERE)")).body, `"reasonCode":4001`)
	check.Equal(t, "queues", len(a.via("B", jsonForm(`"command":"display","qualifier":"qlocal","name":"Q*"`)).values("queue")), queues)
	a.call(http.MethodGet, "/ibmmq/rest/v3/admin/qmgr/FULL", "", gateway, "A").isJSON(`{"qmgr":[{"name":"FULL","state":"running"}]}`)

	a.via("NOBODY", textForm("PING QMGR")).refused(http.StatusNotFound, "MQWB0009E", `"reasonCode":2058`)
	a.call(http.MethodPost, commandPath("B"), textForm("PING QMGR"), gateway, "FULL").refused(http.StatusNotFound, "this is A")
	a.call(http.MethodPost, "/ibmmq/rest/v2/messaging/qmgr/B/queue/THERE/message", "x", gateway, "A").refused(http.StatusNotFound, "QUEUE@QMGR")
}

func TestTheGatewaySendsNothingToAStrangerAtAMembersAddress(t *testing.T) {
	a, b := cluster(t)
	a.awaitMember("B")
	check.OK(t, b.node.Close())
	a.via("B", textForm("DEFINE QLOCAL(Q)")).refused(http.StatusServiceUnavailable, `"reasonCode":2059`, "was not sent")
	stranger := start(t, node.Config{Name: "B", Listen: b.node.Address(), NoChannels: true})
	a.via("B", textForm("DEFINE QLOCAL(Q)")).refused(http.StatusServiceUnavailable, "what answers there is not B_")
	check.Contains(t, stranger.command(textForm("DISPLAY QLOCAL(Q)")).body, `"reasonCode":2085`)
	stranger.via("A", textForm("PING QMGR")).refused(http.StatusServiceUnavailable, "--no-channels")
}

func TestAPutCrossesTheCluster(t *testing.T) {
	a, b := cluster(t)
	b.run("DEFINE QLOCAL(SHARED) CLUSTER(C)", "DEFINE QLOCAL(OWN)")
	for to, queue := range map[string]string{"SHARED": "SHARED", "OWN@B": "OWN"} {
		var put answer
		check.Eventually(t, "status of a put", func() int {
			put = a.call(http.MethodPost, a.messagePath("v2", to), "\xff\x00"+to, replyTo, "ANSWERS")
			return put.status
		}, http.StatusCreated)
		got := b.call(http.MethodDelete, b.messagePath("v2", queue)+patiently, "").is(http.StatusOK)
		check.Equal(t, "message", []string{got.body, got.header.Get(messageID), got.header.Get(replyTo)}, []string{"\xff\x00" + to, put.header.Get(messageID), "ANSWERS@A"})
	}
	a.call(http.MethodDelete, a.messagePath("v2", "SHARED"), "").refused(http.StatusNotFound, "connect to B")
}
