package node

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// putWaiting has messages wait, and then cross the channel of linked on a new connection.
func (m *member) putWaiting(to *member, bodies ...string) {
	m.t.Helper()
	m.run("STOP CHANNEL(A.B)")
	m.put("R", bodies...)
	m.run("START CHANNEL(A.B)")
	to.expect("Q", bodies...)
	m.awaitCarried("B", len(bodies))
}

func (m *member) counter(keyword string) int {
	m.t.Helper()
	return check.Must(strconv.Atoi(m.show("CHSTATUS(A.B)", keyword)[0]))(m.t)
}

func TestBatchesCloseAtTheLowerLimit(t *testing.T) {
	a, b := linked(t, "BATCHSZ(20)")
	a.putWaiting(b, check.Numbered("m", 100)...)
	a.await("CHSTATUS(A.B)", "BATCHSZ BATCHES", "20/5")
	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) BATCHSZ(10)")
	a.putWaiting(b, check.Numbered("m", 100)...)
	b.await("CHSTATUS(A.B)", "BATCHSZ BATCHES MSGS", "10/10/100")
	a.run("ALTER CHANNEL(A.B) CHLTYPE(SDR) BATCHLIM(2)")
	a.putWaiting(b, check.Numbered(strings.Repeat("x", 1024), 20)...)
	a.await("CHSTATUS(A.B)", "BATCHES", "10")
}

func TestABatchStaysOpenForItsInterval(t *testing.T) {
	a, b := linked(t, "BATCHSZ(3) BATCHINT(3600000)")
	for _, body := range []string{"1", "2", "3", "4"} {
		a.put("R", body)
	}
	b.expect("Q", "1", "2", "3")
	a.await("CHSTATUS(A.B)", "BATCHES XQMSGSA", "1/1")
	a.run("ALTER CHANNEL(A.B) CHLTYPE(SDR) BATCHINT(20)")
	b.expect("Q", "4")
}

func TestASilentPartnerIsGivenUpAndReplaced(t *testing.T) {
	a, b := linked(t, "HBINT(1)")
	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) HBINT(1)")
	a.carries(b)
	a.lab.lose(loseAnswers|loseRequests, a, b)
	a.put("R", "lost on the way")
	check.EventuallyContains(t, a.log.String, "receive timeout of HBINT(1)")
	b.await("CHSTATUS(A.B)", "STATUS")
	a.awaitBacklog(0, 0, 1)
	a.lab.sever(a, b)
	a.lab.heal()
	b.expect("Q", "lost on the way")
}

func TestABatchHeartbeatKeepsMessagesOutOfDoubt(t *testing.T) {
	a, b := linked(t, "BATCHHB(1)")
	a.carries(b)
	a.lab.lose(loseRequests|loseAnswers, a, b)
	time.Sleep(20 * time.Millisecond) // The silence that BATCHHB asks about.
	frames := a.counter("BUFSSENT")
	a.put("R", "held back")
	check.Eventually(t, "a frame", func() bool { return a.counter("BUFSSENT") > frames }, true)
	a.lab.sever(a, b)
	a.await("CHSTATUS(A.B)", "STATUS INDOUBT XQMSGSA", "RETRYING/NO/1")
	a.lab.heal()
	b.expect("Q", "held back")
}

func TestAnIdleChannelEndsAndWakes(t *testing.T) {
	a, b := linked(t, "DISCINT(1)")
	a.carries(b)
	a.await("CHSTATUS(A.B)", "STATUS")
	b.await("CHSTATUS(A.B)", "STATUS")
	a.carries(b)
}

func TestAChannelStopsWhenItsRetriesAreUsedUp(t *testing.T) {
	a, b := linked(t, "SHORTRTY(1) SHORTTMR(1) LONGRTY(1) LONGTMR(1)")
	b.stop()
	a.put("R", "waits")
	a.await("CHSTATUS(A.B)", "STATUS SHORTRTS LONGRTS", "STOPPED/0/0")
	check.Contains(t, a.log.String(), "has used up its retries", "connection refused")
	check.Contains(t, a.problems(), "START CHANNEL(A.B)", "connection refused")
	a.restart().await("CHSTATUS(A.B)", "STATUS CONNAME", "STOPPED/127.0.0.1("+portOf(b.address())+")")
	b.start()
	a.run("START CHANNEL(A.B)")
	b.expect("Q", "waits")
	a.await("CHSTATUS(A.B)", "STATUS SHORTRTS LONGRTS", "RUNNING/1/1")
}

func TestOnlyFastMessagesGoWithoutNumbers(t *testing.T) {
	a, b := linked(t)
	fleeting := client.Message{Body: []byte("fleeting"), Persistence: client.NonPersistent}
	a.send("R", "", fleeting)
	a.await("CHSTATUS(A.B)", "NPMSPEED MSGS LSTSEQNO", "FAST/1/0")
	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) NPMSPEED(NORMAL)")
	a.await("CHSTATUS(A.B)", "NPMSPEED STATUS", "NORMAL/RUNNING")
	a.send("R", "", fleeting)
	a.await("CHSTATUS(A.B)", "MSGS LSTSEQNO", "1/1")
	b.expect("Q", "fleeting", "fleeting")
}

func TestCompressionNeedsBothEnds(t *testing.T) {
	a, b := linked(t)
	body := strings.Repeat("teapot ", 20_000)
	for _, c := range []struct{ sender, receiver, agreed string }{
		{"ZLIBHIGH", "NONE", "NONE"}, {"ZLIBHIGH,ZLIBFAST", "ZLIBFAST", "ZLIBFAST"}, {"ZLIBHIGH", "ANY", "ZLIBHIGH"}, {"RLE", "RLE", "RLE"}, {"LZ4FAST", "ANY", "LZ4FAST"}, {"LZ4HIGH", "ANY", "LZ4HIGH"},
	} {
		a.run("ALTER CHANNEL(A.B) CHLTYPE(SDR) COMPMSG(" + c.sender + ")")
		b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) COMPMSG(" + c.receiver + ")")
		a.putWaiting(b, body)
		a.await("CHSTATUS(A.B)", "COMPMSG", c.agreed)
		check.Equal(t, "smaller with "+c.agreed, a.counter("BYTSSENT") < len(body)/10, c.agreed != "NONE")
	}
}

func TestAMessageTooLongForTheReceiverStaysAtTheSender(t *testing.T) {
	a, b := linked(t)
	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) MAXMSGL(8)")
	a.put("R", "far too long", "short")
	b.expect("Q", "short")
	a.expectDead("far too long", 2218, "Q@B")

	a.run("ALTER CHANNEL(A.B) CHLTYPE(SDR) USEDLQ(NO)", "STOP CHANNEL(A.B)", "START CHANNEL(A.B)")
	a.put("R", "far too long", "behind")
	check.EventuallyContains(t, a.problems, "2 messages wait", "raise MAXMSGL at both ends")
	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) MAXMSGL(100)")
	b.expect("Q", "far too long", "behind")
}

func TestAChannelBringsNothingLongerThanItsQueueManagerTakes(t *testing.T) {
	a, b := linked(t)
	longest := strings.Repeat("x", 32768)
	b.run("ALTER QMGR MAXMSGL(32768)", "ALTER CHANNEL(A.B) CHLTYPE(RCVR) MAXMSGL(0)")
	a.put("R", longest+"x", longest)
	b.expect("Q", longest)
	a.expectDead(longest+"x", 2218, "Q@B")

	b.run("ALTER QMGR MAXMSGL(32769)")
	a.await("CHSTATUS(A.B)", "MAXMSGL", "32769")
	a.put("R", longest+"x")
	b.expect("Q", longest+"x")
}

func TestAnAutomaticSenderTakesTheReceiversAttributes(t *testing.T) {
	s, a, _ := twoHosts(t, "")
	a.alterReceiver("BATCHSZ(7) HBINT(11) MAXMSGL(5000) NPMSPEED(NORMAL) COMPMSG(ZLIBFAST) SHORTRTY(3)")
	s.putTo("A", "Q", "x")
	s.await("CHSTATUS(TO.A)", "BATCHSZ HBINT MAXMSGL NPMSPEED COMPMSG SHORTRTS SUBSTATE", "7/11/5000/NORMAL/ZLIBFAST/3/MQGET")
	a.alterReceiver("BATCHSZ(70)")
	s.await("CHSTATUS(TO.A)", "BATCHSZ STATUS", "70/RUNNING")
}
