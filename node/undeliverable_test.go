package node

import (
	"fmt"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func TestOnlyAFullOrDisabledQueueIsRetried(t *testing.T) {
	a, b := linked(t)
	b.run("ALTER QLOCAL(Q) PUT(DISABLED)", "DEFINE QLOCAL(SMALL) MAXMSGL(2)")
	a.put("R", "patient")
	a.await("CHSTATUS(A.B)", "PAUSEDQ", "Q@B")
	a.await("CHSTATUS(*) WHERE(PAUSEDQ NE ' ')", "PAUSEDQ", "Q@B")
	a.putTo("B", "SMALL", "too long")
	b.expectDead("too long", 2030, "SMALL@B")
	b.run("ALTER QLOCAL(Q) PUT(ENABLED)")
	b.expect("Q", "patient")

	b.run("ALTER CHANNEL(A.B) CHLTYPE(RCVR) MRRTY(2) MRTMR(20)", "ALTER QLOCAL(Q) MAXDEPTH(1)")
	a.put("R", "fits", "second", "third")
	letter := b.expectDead("second", client.ErrQueueFull, "Q@B")
	check.Equal(t, "dead after its put", letter.DeadLetter.Time.After(letter.PutTime), true)
	b.expectDead("third", client.ErrQueueFull, "Q@B")
	b.expect("Q", "fits")
}

func TestAMessageReturnsToItsSenderIfAsked(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	s.run("DEFINE QLOCAL(RETURNED)")
	receipt := s.send("MISSING", "A", client.Message{Body: []byte("come back"), ReplyToQueue: "RETURNED", Reports: client.Reports{Exception: client.WithAllData, Discard: true}})
	back := s.receive("RETURNED", 1)[0]
	check.Equal(t, "report", fmt.Sprintf("%s %d %v", back.Body, back.Feedback, back.CorrelationID), fmt.Sprint("come back 2085 ", receipt.ID))
	a.awaitDepth(deadLetters, 0)
}

func TestWithoutAUsableDeadLetterQueueMessagesAreHeld(t *testing.T) {
	a, b := linked(t)
	for _, c := range []struct{ spoil, cause, mend string }{
		{"ALTER CHANNEL(A.B) CHLTYPE(RCVR) USEDLQ(NO)", "USEDLQ", "ALTER CHANNEL(A.B) CHLTYPE(RCVR) USEDLQ(YES)"},
		{"ALTER QLOCAL(" + deadLetters + ") MAXDEPTH(0)", "MAXDEPTH", "ALTER QLOCAL(" + deadLetters + ") MAXDEPTH(10)"},
		{"ALTER QMGR DEADQ(NONE)", "NONE", "ALTER QMGR DEADQ(" + deadLetters + ")"},
	} {
		b.run(c.spoil)
		a.putTo("B", "MISSING", "held")
		check.EventuallyContains(t, b.problems, "1 message has arrived for MISSING", c.cause)
		a.carries(b)
		b.losePower()
		b.start().run(c.mend)
		b.expectDead("held", client.ErrUnknownQueue, "MISSING@B")
	}
}

// handle returns each group as REASON QUEUE DONE/COUNT.
func (m *member) handle(request *clusqv1.DeadLettersRequest) (groups []string) {
	m.t.Helper()
	for _, g := range check.Must(m.conn.DeadLetters(m.t.Context(), request))(m.t).GetGroups() {
		groups = append(groups, fmt.Sprintf("%d %s %d/%d", g.GetReason(), g.GetQueue(), g.GetDone(), g.GetCount()))
	}
	return groups
}

func TestDeadLettersAreListedRetriedForwardedAndDiscarded(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	a.run("DEFINE QLOCAL(SMALL) MAXMSGL(1)")
	host("REPAIR", s)
	late := check.Numbered("late", 700)
	s.putTo("A", "LATE", late...)
	s.putTo("A", "SMALL", "too long")
	s.putTo("A", "JUNK", "junk")
	a.awaitDepth(deadLetters, 702)
	check.Equal(t, "list", a.handle(&clusqv1.DeadLettersRequest{}), []string{"2030 SMALL 0/1", "2085 JUNK 0/1", "2085 LATE 0/700"})

	retry := &clusqv1.DeadLettersRequest{Action: clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_RETRY}
	a.run("DEFINE QLOCAL(LATE) MAXDEPTH(600)")
	check.Equal(t, "retry", a.handle(retry), []string{"2030 SMALL 0/1", "2085 JUNK 0/1", "2085 LATE 600/700"})
	a.expect("LATE", late[:600]...)
	retry.Queue = "LA*"
	check.Equal(t, "second retry", a.handle(retry), []string{"2085 LATE 100/100"})
	a.expect("LATE", late[600:]...)

	check.Equal(t, "forward", a.handle(&clusqv1.DeadLettersRequest{Action: clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_FORWARD, Reason: 2030, ToQueue: "REPAIR"}), []string{"2030 SMALL 1/1"})
	s.expect("REPAIR", "too long")
	discard := &clusqv1.DeadLettersRequest{Action: clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_DISCARD}
	_, refusal := a.conn.DeadLetters(t.Context(), discard)
	check.Fails(t, refusal, "2046", "or set all")
	discard.All = true
	check.Equal(t, "discard", a.handle(discard), []string{"2085 JUNK 1/1"})
	a.losePower()
	a.start().awaitDepth(deadLetters, 0)
}

func TestAnUnboundDeadLetterIsRetriedAtAnyInstance(t *testing.T) {
	s, a, b := preferringA(t)
	b.run("DELETE QLOCAL(Q)")
	s.run("STOP CHANNEL(TO.A)")
	s.put("Q", "bound")
	s.putUnbound("Q", "unbound")
	a.run("DELETE QLOCAL(Q)")
	s.run("START CHANNEL(TO.A)")
	a.awaitDepth(deadLetters, 2)
	host("Q", b)
	check.Equal(t, "retry", a.handle(&clusqv1.DeadLettersRequest{Action: clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_RETRY}), []string{"2085 Q 1/2"})
	b.expect("Q", "unbound")

	_, err := a.conn.DeadLetters(t.Context(), &clusqv1.DeadLettersRequest{Action: clusqv1.DeadLetterAction_DEAD_LETTER_ACTION_FORWARD, ToQueue: deadLetters})
	check.Fails(t, err, "the dead-letter queue itself")
}
