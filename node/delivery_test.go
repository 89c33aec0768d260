package node

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

func TestBodiesCrossAChannelUnchanged(t *testing.T) {
	all := newLab(t).cluster("R", "S")
	r, s := all[0], all[1]
	host("Q", r)
	longest := make([]byte, 4<<20)
	check.Must(rand.NewChaCha8([32]byte{}).Read(longest))(t)
	bodies := []string{"", "\x00\xff\n\r\x80", string(longest), "last"}
	s.put("Q", bodies...)
	if got := bodiesOf(r.receive("Q", len(bodies))); !slices.Equal(got, bodies) {
		t.Fatal("the bodies have changed")
	}

	_, err := s.tryPut(t.Context(), "Q", notFixed, string(longest)+"x")
	check.Fails(t, err, "2030 MQRC_MSG_TOO_BIG_FOR_Q", "4194305 bytes", "MAXMSGL")
	s.run("ALTER QLOCAL(SYSTEM.CLUSTER.TRANSMIT.QUEUE) MAXMSGL(9000000)")
	_, err = s.tryPut(t.Context(), "Q", notFixed, string(longest)+"x")
	check.Fails(t, err, "2031 MQRC_MSG_TOO_BIG_FOR_Q_MGR")
	s.run("ALTER QMGR MAXMSGL(9000000)")
	_, err = s.tryPut(t.Context(), "Q", notFixed, string(longest)+"x")
	check.Fails(t, err, "2218 MQRC_MSG_TOO_BIG_FOR_CHANNEL", "TO.R")
}

func TestTheDescriptorCrossesAChannel(t *testing.T) {
	all := newLab(t).cluster("R", "S")
	host("Q", all[0])
	sent := client.Message{
		Body: []byte("x"), CorrelationID: client.ID{1}, GroupID: client.ID{2}, Priority: new(7), Persistence: client.NonPersistent, Lifetime: time.Hour,
		ReplyToQueue: "REPLIES", Properties: map[string]client.Property{"colour": client.TextProperty("grün"), "n": client.IntProperty(-7), "x": client.FloatProperty(0.5), "ok": client.BoolProperty(false), "raw": client.BytesProperty([]byte{0xff})},
		Format: "MQSTR", Sequence: 3, LastInGroup: true, Feedback: 70000, Reports: client.Reports{Expiry: client.WithStart},
	}
	writer := check.Must(all[1].conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	receipt := check.Must(writer.Put(t.Context(), sent))(t)
	got := all[0].receive("Q", 1)[0]
	sent.ID, sent.ReplyToManager, sent.OriginManager, sent.OriginApplication, sent.PutTime = receipt.ID, "S", "S", "lab", got.PutTime
	check.Equal(t, "message", got, sent)
}

func TestBindings(t *testing.T) {
	all := newLab(t).cluster("S", "A B")
	s, a, b := all[0], all[1], all[2]
	host("Q", a, b)
	first, second := check.Numbered("x", 40), check.Numbered("y", 40)
	check.Equal(t, "first open", s.put("Q", first...), map[string]int{"A": 40})
	check.Equal(t, "second open", s.put("Q", second...), map[string]int{"B": 40})
	a.expect("Q", first...)
	b.expect("Q", second...)
	check.Equal(t, "not fixed", s.spread("Q", 100), map[string]int{"A": 50, "B": 50})
	check.Equal(t, "beside a local instance", a.spread("Q", 10), map[string]int{"A": 10})

	writer := check.Must(s.conn.OpenWriter(t.Context(), "Q", client.WriterOptions{Binding: client.BindOnGroup}))(t)
	var hosts string
	for _, group := range []byte{1, 2, 1, 1, 2, 3} {
		hosts += check.Must(writer.Put(t.Context(), client.Message{GroupID: client.ID{group}}))(t).Manager
	}
	check.Equal(t, "hosts of interleaved groups", hosts, "ABAABA")

	a.run("ALTER QLOCAL(Q) CLWLUSEQ(ANY)")
	check.Equal(t, "with CLWLUSEQ(ANY)", a.spread("Q", 10), map[string]int{"A": 5, "B": 5})
	a.run("ALTER QLOCAL(Q) CLWLUSEQ(LOCAL) PUT(DISABLED)")
	check.Equal(t, "with the local instance disabled", a.spread("Q", 4), map[string]int{"B": 4})
	b.run("ALTER QLOCAL(Q) PUT(DISABLED)")
	check.Eventually(t, "an open with all disabled", func() bool {
		_, err := s.tryPut(t.Context(), "Q", client.WriterOptions{})
		return errors.Is(err, client.Reason(2268))
	}, true)
	_, err := s.tryPut(t.Context(), "Q", notFixed, "x")
	check.Fails(t, err, "2051")
}

func TestUnknownNamesAreExplained(t *testing.T) {
	all := newLab(t).cluster("R", "PARIS")
	paris := all[1]
	host("ORDERS", all[0])
	paris.refusesPut("ORDRS", "2085 MQRC_UNKNOWN_OBJECT_NAME: no queue ORDRS on PARIS or in cluster C (did you mean ORDERS?)")
	paris.refusesPut("no good", "2152", "contains ' '")
	_, err := paris.tryPut(t.Context(), "Q", client.WriterOptions{Manager: "NOBODY"})
	check.Fails(t, err, "2087 MQRC_UNKNOWN_REMOTE_Q_MGR: no queue manager NOBODY in cluster C")
	paris.put("ORDERS", "x")
	_, err = paris.conn.OpenReader(t.Context(), "ORDERS", client.ReaderOptions{})
	check.Fails(t, err, "2085", "connect to R")
}

func TestTrafficAvoidsADeadHostAndReturns(t *testing.T) {
	all := newLab(t).cluster("S", "A B")
	s, a := all[0], all[1]
	host("Q", a, all[2])
	s.awaitLiveness(a, "ALIVE")
	a.losePower()
	s.awaitLiveness(a, "DEAD")
	check.Equal(t, "shares", s.spread("Q", 10), map[string]int{"B": 10})
	a.start()
	s.awaitLiveness(a, "ALIVE")
	check.Equal(t, "shares", s.spread("Q", 10), map[string]int{"A": 5, "B": 5})
	a.stop()
	s.awaitLiveness(a, "LEFT")
}

// stream puts numbered bodies on a connection of its own until that breaks.
type stream struct {
	confirmed, unknown []string
	done               sync.WaitGroup
}

func startStream(t *testing.T, from *member, prefix string) *stream {
	conn := from.conn
	writer := check.Must(conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	s := &stream{}
	s.done.Go(func() {
		const burst = 20
		for next := 0; len(s.unknown) == 0; {
			bodies, puts := make([]string, burst), make([]*client.Pending, burst)
			for i := range bodies {
				bodies[i] = fmt.Sprintf("%s%07d", prefix, next)
				puts[i], _ = writer.PutAsync(t.Context(), client.Message{Body: []byte(bodies[i])})
				next++
			}
			for i, put := range puts {
				if put == nil {
					s.unknown = append(s.unknown, bodies[i])
				} else if _, err := put.Wait(t.Context()); err != nil {
					s.unknown = append(s.unknown, bodies[i])
				} else {
					s.confirmed = append(s.confirmed, bodies[i])
				}
			}
		}
	})
	return s
}

func TestPowerLossAtEitherEndLosesAndRepeatsNothing(t *testing.T) {
	all := newLab(t).cluster("R", "A S")
	a, s := all[1], all[2]
	host("Q", a)
	arrived := func() (count int64) { return a.status().GetQueues()[0].GetDepth() }
	var confirmed, unknown []string
	for round := range 6 {
		traffic := startStream(t, s, fmt.Sprint(round, "-"))
		for _, victim := range []*member{a, s} {
			before := arrived()
			check.Eventually(t, "messages flowing", func() bool { return arrived() > before+int64(50*round) }, true)
			victim.losePower()
			victim.start()
		}
		traffic.done.Wait()
		confirmed, unknown = append(confirmed, traffic.confirmed...), append(unknown, traffic.unknown...)
	}
	s.awaitSent()
	got := a.drain("Q")
	if !slices.IsSorted(got) || len(slices.Compact(slices.Clone(got))) != len(got) {
		t.Fatal("messages are repeated or out of order")
	}
	check.Equal(t, "confirmed messages", slices.DeleteFunc(got, func(body string) bool { return slices.Contains(unknown, body) }), confirmed)
	a.losePower()
	a.start().awaitDepth("Q", 0)
}

func TestMessagesWaitForAHostAndSurviveTheSender(t *testing.T) {
	all := newLab(t).cluster("R", "A S")
	a, s := all[1], all[2]
	host("Q", a)
	s.put("Q", "first")
	a.expect("Q", "first")
	a.stop()
	backlog := check.Numbered("m", 20_000) // More than a list keeps in memory.
	s.put("Q", backlog...)
	check.EventuallyContains(t, s.problems, "messages wait", "TO.A", a.address(), "connection refused")
	s.losePower()
	s.start()
	a.start().expect("Q", backlog...)
	s.awaitSent()
	a.awaitDepth("Q", 0)
}

func TestAFullQueueHoldsUpOnlyItsOwnMessages(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	a.run("DEFINE QLOCAL(FULL) CLUSTER(C) MAXDEPTH(5)")
	host("FINE", a)
	waiting := check.Numbered("m", 6000)
	s.put("FULL", waiting...)
	s.put("FINE", "through")
	a.expect("FINE", "through")
	check.EventuallyContains(t, a.problems, "have arrived for FULL", "MAXDEPTH")
	a.refuses("DELETE QLOCAL(FULL)", "have arrived for it and wait")
	a.losePower()
	a.start().run("ALTER QLOCAL(FULL) MAXDEPTH(300)")
	a.expect("FULL", waiting...)
}

func TestUndeliverableMessagesAreKept(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	s.putTo("A", "MISSING", "dead")
	letter := a.receive("SYSTEM.DEAD.LETTER.QUEUE", 1)[0]
	check.Equal(t, "dead letter", fmt.Sprint(string(letter.Body), letter.DeadLetter.Queue, int(letter.DeadLetter.Reason)), fmt.Sprint("dead", "MISSING", 2085))

	a.run("ALTER QMGR DEADQ(' ')")
	s.putTo("A", "MISSING", "held")
	check.EventuallyContains(t, a.problems, "1 message has arrived for MISSING", "DEADQ")
	a.run("DEFINE QLOCAL(MISSING)")
	a.expect("MISSING", "held")
}

func TestAStoppedChannelStaysStopped(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	host("Q", a)
	for _, end := range []*member{s, a} {
		s.put("Q", "before")
		a.expect("Q", "before")
		end.run("STOP CHANNEL(TO.A)")
		end.restart().await("CHSTATUS(TO.A)", "STATUS", "STOPPED")
		s.put("Q", "during")
		s.await("CHSTATUS(TO.A)", "STATUS XQMSGSA", map[*member]string{s: "STOPPED/1", a: "RETRYING/1"}[end])
		end.run("START CHANNEL(TO.A)")
		a.expect("Q", "during")
	}
}

func TestASenderRestoredFromABackupRepeatsNothingByItself(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	host("Q", a)
	s.run("STOP CHANNEL(TO.A)")
	s.put("Q", "delivered since")
	backup := s.backup()
	s.run("START CHANNEL(TO.A)")
	a.expect("Q", "delivered since")

	s.restore(backup).start().put("Q", "new")
	s.restart().run("START CHANNEL(TO.A)")
	s.awaitProblem("1 message may have been delivered already", "RESOLVE CHANNEL(TO.A)")
	check.Contains(t, s.run("RESOLVE CHANNEL(TO.A) ACTION(COMMIT)"), "1 message was in doubt; 1 is discarded")
	a.expect("Q", "new")
	s.awaitSent()
	a.awaitDepth("Q", 0)
}

func TestNoChannelsDialsNobody(t *testing.T) {
	l := newLab(t)
	all := l.cluster("A", "S")
	a, s := all[0], all[1]
	host("Q", a)
	s.put("Q", "1")
	a.expect("Q", "1")
	s.awaitSent()
	s.stop()
	logged := len(s.log.String())
	s.with(func(c *Config) { c.NoChannels = true }).start().put("Q", "2")
	s.refusesPut("OTHER", "2189", "--no-channels")
	a.putTo("S", "ANY", "x")
	check.EventuallyContains(t, a.problems, "--no-channels")
	if log := s.log.String()[logged:]; strings.Contains(log, "attached") || strings.Contains(log, "running") {
		t.Fatalf("it has dialled:\n%s", log)
	}
	s.awaitDepth("SYSTEM.CLUSTER.TRANSMIT.QUEUE", 1)
	s.with(func(c *Config) { c.NoChannels = false }).restart()
	a.expect("Q", "2")
}
