package node

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/routing"
)

func twoHosts(t *testing.T, queueAttributes string) (s, a, b *member) {
	all := newLab(t).cluster("S", "A B")
	for _, m := range all[1:] {
		m.run("DEFINE QLOCAL(Q) CLUSTER(C) MAXDEPTH(1000000) " + queueAttributes)
	}
	return all[0], all[1], all[2]
}

func (m *member) alterReceiver(attributes string) {
	m.t.Helper()
	m.run("ALTER CHANNEL(TO." + m.name() + ") CHLTYPE(CLUSRCVR) " + attributes)
}

func TestEachWorkloadAttributeActsAndIsExplained(t *testing.T) {
	s, a, b := twoHosts(t, "")
	for _, c := range []struct {
		at        *member
		set, undo string
		rule      string
	}{
		{a, "ALTER QLOCAL(Q) PUT(DISABLED)", "ALTER QLOCAL(Q) PUT(ENABLED)", "it has PUT(DISABLED)"},
		{b, "ALTER CHANNEL(TO.B) CHLTYPE(CLUSRCVR) CLWLRANK(1)", "ALTER CHANNEL(TO.B) CHLTYPE(CLUSRCVR) CLWLRANK(0)", "another channel has a higher CLWLRANK"},
		{b, "ALTER QLOCAL(Q) CLWLRANK(1)", "ALTER QLOCAL(Q) CLWLRANK(0)", "another instance has a higher CLWLRANK"},
		{a, "SUSPEND QMGR CLUSTER(C)", "RESUME QMGR CLUSTER(C)", "its queue manager is suspended"},
		{s, "STOP CHANNEL(TO.A)", "START CHANNEL(TO.A)", "another channel is in a better state"},
		{b, "ALTER CHANNEL(TO.B) CHLTYPE(CLUSRCVR) CLWLPRTY(1)", "ALTER CHANNEL(TO.B) CHLTYPE(CLUSRCVR) CLWLPRTY(0)", "another channel has a higher CLWLPRTY"},
		{b, "ALTER QLOCAL(Q) CLWLPRTY(1)", "ALTER QLOCAL(Q) CLWLPRTY(0)", "another instance has a higher CLWLPRTY"},
		{s, "ALTER QMGR CLWLMRUC(1)", "ALTER QMGR CLWLMRUC(2)", "it is not among the most recently used channels (CLWLMRUC)"},
	} {
		c.at.run(c.set)
		s.awaitChoice("Q", "A: "+c.rule, "B 100")
		check.Equal(t, c.set, s.spread("Q", 4), map[string]int{"B": 4})
		c.at.run(c.undo)
		s.awaitChoice("Q", "A 50", "B 50")
	}
	a.alterReceiver("CLWLWGHT(75)")
	b.alterReceiver("CLWLWGHT(25)")
	s.awaitChoice("Q", "A 75", "B 25")
	check.Equal(t, "by weight", s.spread("Q", 200), map[string]int{"A": 150, "B": 50})
	a.awaitChoice("Q", "A 100", "B: the local instance is preferred (CLWLUSEQ)")
}

func TestNetPriorityPrefersARouteAndFallsBack(t *testing.T) {
	all := newLab(t).cluster("S", "A")
	s, a := all[0], all[1]
	host("Q", a)
	a.run("DEFINE CHANNEL(FAST.A) CHLTYPE(CLUSRCVR) CLUSTER(C) NETPRTY(2) " + a.conname())
	s.awaitChoice("Q", "A 100", "A: another channel to it has a higher NETPRTY")
	s.spread("Q", 4)
	s.putTo("A", "Q", "by name")
	s.await("CHSTATUS(*) WHERE(MSGS GT 0)", "CHANNEL MSGS", "FAST.A/5")
	a.run("STOP CHANNEL(FAST.A)")
	s.spread("Q", 3)
	a.awaitDepth("Q", 8)
	s.await("CHSTATUS(TO.A)", "MSGS", "3")
}

func TestReasonsOfAClusterQueueThatGoesAway(t *testing.T) {
	s, a, b := twoHosts(t, "")
	bound, free := check.Must(s.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t), check.Must(s.conn.OpenWriter(t.Context(), "Q", notFixed))(t)
	refusal := func(w *client.Writer, because string) {
		t.Helper()
		_, err := putAll(t.Context(), w, "x")
		check.Fails(t, err, because)
	}
	a.run("ALTER QLOCAL(Q) PUT(DISABLED)")
	s.awaitChoice("Q", "A: it has PUT(DISABLED)", "B 100")
	refusal(bound, "2051")
	b.run("ALTER QLOCAL(Q) PUT(DISABLED)")
	s.awaitRefusal("Q", client.WriterOptions{}, "2268")
	refusal(free, "2051")
	a.run("DELETE QLOCAL(Q)")
	b.run("DELETE QLOCAL(Q)")
	s.awaitRefusal("Q", notFixed, "2085")
	refusal(free, "2270")
	s.stop()
	a.refusesPut("NEVER.ASKED", "2189")
}

func (m *member) setExit(expression string) {
	m.t.Helper()
	m.run("ALTER QMGR CLWLEXIT('" + expression + "')")
}

func TestAnExitPinsPartitionsAndRefuses(t *testing.T) {
	s, a, _ := twoHosts(t, "DEFBIND(NOTFIXED)")
	hostOf := func(m client.Message) string { return s.send("Q", "", m).Manager }
	s.refuses("ALTER QMGR CLWLEXIT('myexit')", "CEL expression")

	s.run("ALTER QMGR CLWLDATA('B')")
	s.setExit(`candidates.exists(c, c.queue_manager == data) ? data : ""`)
	check.Equal(t, "pinned", s.restart().spread("Q", 6), map[string]int{"B": 6})
	s.awaitChoice("Q", "A: the workload exit chooses another", "B 100")

	s.setExit(`opening ? "" : int(text.substring(0, 4)) < 5000 ? "A" : "B"`)
	check.Equal(t, "by account", hostOf(client.Message{Body: []byte("4999 x")})+hostOf(client.Message{Body: []byte("5000 y")})+hostOf(client.Message{Body: []byte("7000 z")}), "ABB")
	_, err := s.trySend("Q", "", client.Message{Body: []byte("none")})
	check.Fails(t, err, "2266", "ALTER QMGR CLWLEXIT")

	s.run("ALTER QMGR CLWLLEN(2)")
	s.setExit(`text == "ab" ? "TO.A" : refuse("closed for " + text)`)
	hostOf(client.Message{Body: []byte("abcdef")})
	a.expect("Q", "4999 x", "abcdef")
	_, err = s.trySend("Q", "", client.Message{Body: []byte("xyz")})
	check.Fails(t, err, "2188", "closed for xy")
	s.setExit(`msg.persistent ? "A" : refuse("the default is missing")`)
	check.Equal(t, "by a default", hostOf(client.Message{}), "A")
	s.setExit(`"ELSEWHERE"`)
	s.refusesPut("Q", "2266", "ELSEWHERE")
	s.setExit(" ")
	s.awaitChoice("Q", "A 50", "B 50")
}

func TestAnEmbeddingProgramPassesAnExit(t *testing.T) {
	s, _, _ := twoHosts(t, "DEFBIND(NOTFIXED)")
	s.with(func(c *Config) {
		c.WorkloadExit = func(call routing.ExitCall) (*clusqv1.Candidate, error) {
			switch body := string(call.Message.GetBody()); body {
			case "refuse":
				return nil, fmt.Errorf("%w: not today", routing.ErrRefused)
			case "fail":
				return nil, errors.New("broken")
			case "panic":
				panic("worse")
			case "forge":
				return &clusqv1.Candidate{QueueManager: "A"}, nil
			case "accept":
				return nil, nil
			default:
				return call.Candidates[slices.IndexFunc(call.Candidates, func(c *clusqv1.Candidate) bool { return c.GetQueueManager() == body })], nil
			}
		}
	}).restart()
	check.Equal(t, "shares", s.put("Q", "B", "B", "A", "B"), map[string]int{"A": 1, "B": 3})
	s.put("Q", "accept")
	for body, reason := range map[string]string{"refuse": "2188", "fail": "2266", "panic": "2266", "forge": "2266"} {
		_, err := s.tryPut(t.Context(), "Q", notFixed, body)
		check.Fails(t, err, reason)
	}
}

func TestAllSendersAgreeOnAKey(t *testing.T) {
	s, a, b := twoHosts(t, "")
	place := func(from *member) map[string]string {
		writer, hosts := check.Must(from.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t), map[string]string{}
		for _, key := range check.Numbered("account", 60) {
			hosts[key] = check.Must(writer.Put(t.Context(), client.Message{Key: key}))(t).Manager
		}
		check.OK(t, writer.Close(t.Context()))
		return hosts
	}
	before := place(s)
	check.Equal(t, "hosts in use", slices.Compact(slices.Sorted(maps.Values(before))), []string{"A", "B"})
	check.Equal(t, "from a host", place(a), before)
	check.Equal(t, "from the other", place(b), before)
	check.Contains(t, strings.Join(s.explain("Q", client.Message{Key: "account0000001"}), ";"), before["account0000001"]+" 100", "the key leads to another")

	host("Q", s)
	after := place(s)
	maps.DeleteFunc(after, func(key, host string) bool { return before[key] == host })
	check.Equal(t, "where keys have moved", slices.Compact(slices.Sorted(maps.Values(after))), []string{"S"})

	writer := check.Must(s.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{Binding: client.BindOnOpen}))(t)
	_, err := writer.Put(t.Context(), client.Message{Key: "k"})
	check.Fails(t, err, "2046")
}

func TestMessagesFollowTheirReaders(t *testing.T) {
	s, a, b := twoHosts(t, "CLWLREAD(YES)")
	const unread = ": another instance has a reader, or more room (CLWLREAD)"
	a.run("ALTER QLOCAL(Q) CLWLPRTY(1)")
	s.awaitChoice("Q", "A 100", "B: another instance has a higher CLWLPRTY")
	s.put("Q", "bound")
	s.putTo("A", "Q", "addressed")
	s.spread("Q", 3000)
	a.awaitDepth("Q", 3002)

	reader := check.Must(b.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t)
	s.awaitChoice("Q", "A"+unread, "B 100")
	check.Eventually(t, "messages on the move", func() bool { return b.show("QLOCAL(Q)", "CURDEPTH")[0] != "0" }, true)
	a.losePower()
	a.start()
	check.Equal(t, "moved", sorted(bodiesOf(b.receive("Q", 3000))...), check.Numbered("spread", 3000))
	a.awaitSent()
	b.awaitDepth("Q", 0)
	check.Equal(t, "left", sorted(a.drain("Q")...), []string{"addressed", "bound"})

	check.Must(a.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t)
	s.awaitChoice("Q", "A 100", "B: another instance has a higher CLWLPRTY")
	a.run("ALTER QLOCAL(Q) MAXDEPTH(10)")
	s.put("Q", check.Numbered("filling", 8)...)
	s.awaitChoice("Q", "A"+unread, "B 100")
	check.OK(t, reader.Close(t.Context()))
}

// trace returns what each queue manager has done with a probe.
func (m *member) trace(queue string) (hops []string, err error) {
	err = m.conn.Trace(m.t.Context(), client.TrialPut{Queue: queue}, client.TraceOptions{Wait: check.Patience, Visit: func(r *clusqv1.TraceResponse) {
		hops = append(hops, r.GetHop().GetQueueManager()+" "+r.GetHop().GetAction())
	}})
	return hops, err
}

func TestExplainAndTraceLeaveNoMark(t *testing.T) {
	s, a, b := twoHosts(t, "DEFBIND(NOTFIXED)")
	outsider := s.lab.start("OUT")
	outsider.connect(s, "X")
	outsider.run("DEFINE QALIAS(ORDERS) TARGET(R)", "DEFINE QREMOTE(R) RNAME(Q) RQMNAME(ANY) XMITQ(X)", "DEFINE QREMOTE(WRONG) RNAME(NONE) RQMNAME(A) XMITQ(X)")
	s.run("DEFINE QREMOTE(ANY) RNAME(' ') RQMNAME(' ')")
	check.Equal(t, "steps", check.Must(outsider.conn.Explain(t.Context(), client.TrialPut{Queue: "ORDERS"}))(t).GetSteps(), []string{
		"ORDERS is an alias of queue R", "R is a remote definition of Q@ANY, by way of X", "X is a transmission queue, and takes the message for Q@ANY",
	})
	for _, next := range []*member{a, b, a} {
		s.explain("Q", client.Message{})
		check.Equal(t, "hops", check.Must(outsider.trace("ORDERS"))(t), []string{
			"OUT applies ORDERS, applies R, sends it to Q@ANY by transmission queue X",
			fmt.Sprintf("S applies ANY, sends it to Q@%s over channel TO.%[1]s", next.name()), next.name() + " would put it on Q",
		})
		check.Equal(t, "the next put", s.put("Q", "real"), map[string]int{next.name(): 1})
		next.expect("Q", "real")
	}
	hops, err := outsider.trace("WRONG")
	check.Fails(t, err, "2085")
	check.Equal(t, "hops", len(hops), 3)
	for _, m := range []*member{a, b} {
		m.awaitDepth("Q", 0)
		m.awaitDepth(deadLetters, 0)
	}
}

func TestMessagesFollowTheirReadersOnceTheQueueIsAltered(t *testing.T) {
	s, a, b := twoHosts(t, "")
	check.Equal(t, "spread", s.spread("Q", 10), map[string]int{"A": 5, "B": 5})
	a.awaitDepth("Q", 5)
	check.Must(b.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t)
	b.run("ALTER QLOCAL(Q) CLWLREAD(YES)")
	a.run("ALTER QLOCAL(Q) CLWLREAD(YES)")
	b.awaitDepth("Q", 10)
}

func TestAFirstOpenAvoidsAnInstanceWithoutAReader(t *testing.T) {
	s, a, b := twoHosts(t, "CLWLREAD(YES)")
	a.run("ALTER QLOCAL(Q) CLWLPRTY(1)")
	check.Must(b.conn.OpenReader(t.Context(), "Q", client.ReaderOptions{}))(t)
	check.Equal(t, "bound to", s.put("Q", "first"), map[string]int{"B": 1})
}

func TestAHostThatCannotAskDoesNotGuessAKeysInstance(t *testing.T) {
	s, a, _ := twoHosts(t, "")
	s.stop()
	check.Equal(t, "without a key", a.put("Q", "stays here"), map[string]int{"A": 1})
	_, err := a.trySend("Q", "", client.Message{Key: "account"})
	check.Fails(t, err, "2189")
}
