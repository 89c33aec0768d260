package node

import (
	"fmt"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/conname"
)

// What tests of routing and of channels outside clusters share.

const deadLetters = "SYSTEM.DEAD.LETTER.QUEUE"

// alone starts queue managers that are in no cluster.
func (l *lab) alone(names string) (all []*member) {
	for _, name := range strings.Fields(names) {
		all = append(all, l.start(name))
	}
	return all
}

func (m *member) conname() string { return "CONNAME('" + conname.Format(m.address()) + "')" }

// connect defines a transmission queue, and the SDR and RCVR channel FROM.QUEUE that serves it.
func (m *member) connect(to *member, queue string, senderAttributes ...string) (channel string) {
	m.t.Helper()
	channel = m.name() + "." + queue
	to.run("DEFINE CHANNEL(" + channel + ") CHLTYPE(RCVR)")
	m.run("DEFINE QLOCAL("+queue+") USAGE(XMITQ) MAXDEPTH(1000000)",
		fmt.Sprintf("DEFINE CHANNEL(%s) CHLTYPE(SDR) XMITQ(%s) %s %s", channel, queue, to.conname(), strings.Join(senderAttributes, " ")))
	return channel
}

// awaitCarried waits until the channel of a transmission queue has had so many messages confirmed.
func (m *member) awaitCarried(queue string, count int) {
	m.t.Helper()
	m.await("CHSTATUS("+m.name()+"."+queue+")", "MSGS", fmt.Sprint(count))
}

func (m *member) trySend(queue, manager string, message client.Message) (client.Receipt, error) {
	writer, err := m.conn.OpenWriter(m.t.Context(), queue, client.WriterOptions{Manager: manager})
	if err != nil {
		return client.Receipt{}, err
	}
	defer func() { _ = writer.Close(m.t.Context()) }()
	return writer.Put(m.t.Context(), message)
}

func (m *member) send(queue, manager string, message client.Message) client.Receipt {
	m.t.Helper()
	return check.Must(m.trySend(queue, manager, message))(m.t)
}

func (m *member) ask(queue, replyTo string) {
	m.t.Helper()
	m.send(queue, "", client.Message{Body: []byte("request"), ReplyToQueue: replyTo})
}

// answer replies to one request, and returns the name that it has replied to.
func (m *member) answer(queue string) string {
	m.t.Helper()
	request := m.receive(queue, 1)[0]
	m.putTo(request.ReplyToManager, request.ReplyToQueue, "reply")
	return request.ReplyToQueue + "@" + request.ReplyToManager
}

// expectDead takes the next dead letter. to is QUEUE@MANAGER.
func (m *member) expectDead(body string, reason client.Reason, to string) client.Message {
	m.t.Helper()
	letter := m.receive(deadLetters, 1)[0]
	check.Equal(m.t, "dead letter at "+m.name(), fmt.Sprintf("%.40s %d %s@%s", letter.Body, int(letter.DeadLetter.Reason), letter.DeadLetter.Queue, letter.DeadLetter.Manager),
		fmt.Sprintf("%.40s %d %s", body, int(reason), to))
	return letter
}

// explain returns each candidate with its share in per cent, or with the rule that removes it.
func (m *member) explain(queue string, sample client.Message) (lines []string) {
	m.t.Helper()
	for _, c := range check.Must(m.conn.Explain(m.t.Context(), client.TrialPut{Queue: queue, Sample: sample}))(m.t).GetCandidates() {
		if c.GetRemovedBy() == "" {
			lines = append(lines, fmt.Sprintf("%s %.0f", c.GetQueueManager(), 100*c.GetShare()))
		} else {
			lines = append(lines, c.GetQueueManager()+": "+c.GetRemovedBy())
		}
	}
	return sorted(lines...)
}

// awaitChoice waits for a change to reach its cache.
func (m *member) awaitChoice(queue string, lines ...string) {
	m.t.Helper()
	check.Eventually(m.t, "candidates for "+queue+" at "+m.name(), func() []string { return m.explain(queue, client.Message{}) }, sorted(lines...))
}

// awaitRefusal opens, and puts nothing.
func (m *member) awaitRefusal(queue string, options client.WriterOptions, because ...string) {
	m.t.Helper()
	check.EventuallyContains(m.t, func() string {
		_, err := m.tryPut(m.t.Context(), queue, options)
		return fmt.Sprint(err)
	}, because...)
}

// awaitBacklog waits for the counts of all that waits to leave.
func (m *member) awaitBacklog(bound, movable, inDoubt int64) {
	m.t.Helper()
	check.Eventually(m.t, "bound, movable, in doubt and in flight at "+m.name(), func() (counts [4]int64) {
		for _, b := range m.status().GetBacklogs() {
			counts = [4]int64{counts[0] + b.GetBound(), counts[1] + b.GetMovable(), counts[2] + b.GetInDoubt(), counts[3] + b.GetInFlight()}
		}
		return counts
	}, [4]int64{bound, movable, inDoubt, 0})
}

// awaitUnconfirmed is for after a put, which returns before a channel has sent its message.
func (m *member) awaitUnconfirmed(count int) {
	m.t.Helper()
	check.Eventually(m.t, "sent and unconfirmed at "+m.name(), func() (sent int64) {
		for _, channel := range m.status().GetChannels() {
			sent += channel.GetCurrentMessages()
		}
		return sent
	}, int64(count))
}

// linked is two queue managers in no cluster. The channel A.B carries what A puts to R, to Q at B.
func linked(t *testing.T, senderAttributes ...string) (a, b *member) {
	all := newLab(t).alone("A B")
	a, b = all[0], all[1]
	a.connect(b, "B", senderAttributes...)
	a.run("DEFINE QREMOTE(R) RNAME(Q) RQMNAME(B)")
	b.run("DEFINE QLOCAL(Q) MAXDEPTH(1000000)")
	return a, b
}

// carries requires that a message from R of linked arrives.
func (m *member) carries(to *member) {
	m.t.Helper()
	m.put("R", "carried")
	to.expect("Q", "carried")
	m.awaitBacklog(0, 0, 0)
}
