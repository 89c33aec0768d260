package node

import (
	"fmt"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

func (m *member) leave(wait time.Duration) (steps string, err error) {
	err = m.conn.Leave(m.t.Context(), client.LeaveOptions{Wait: wait, Progress: func(step string) { steps += step + "\n" }})
	return steps, err
}

func TestLeavingStrandsNothing(t *testing.T) {
	all := newLab(t).cluster("R", "A B")
	r, a, b := all[0], all[1], all[2]
	host("AT.A", a)
	host("AT.B", b)
	a.put("AT.B")
	b.stop()
	a.put("AT.B", "must arrive")
	r.put("AT.A", "stays")

	_, err := a.leave(100 * time.Millisecond)
	check.Fails(t, err, "A stays in cluster C", "stranded: 1 for B on channel TO.B")
	r.await("CLUSQMGR(A)", "SUSPEND", "NO")
	_, err = r.leave(0)
	check.Fails(t, err, "R is the only full repository")

	b.start()
	check.Contains(t, check.Must(a.leave(check.Patience))(t), "Suspended", "Withdrew", "AT.A still holds 1", "A has left cluster C")
	check.Equal(t, "members", r.show("CLUSQMGR(*)", "CLUSQMGR"), []string{"B", "R"})
	b.expect("AT.B", "must arrive")
	a.restart().expect("AT.A", "stays")
	check.Contains(t, a.log.String(), "--join and --cluster have no effect")
	a.awaitMembers()

	a.run("DEFINE CHANNEL(TO.A) CHLTYPE(CLUSRCVR) CLUSTER(C) REPLACE")
	r.await("CLUSQMGR(A)", "SUSPEND", "NO")
}

func TestAMemberThatHasLeftStillGetsWhatWasOnItsWay(t *testing.T) {
	all := newLab(t).cluster("R1 R2", "S")
	leaver, s := all[0], all[2]
	host("Q", leaver)
	s.run("STOP CHANNEL(TO.R1)")
	s.put("Q", "late")
	s.stop()
	check.Must(leaver.leave(check.Patience))(t)
	s.start().awaitVoters("R2")
	s.run("START CHANNEL(TO.R1)")
	leaver.expect("Q", "late")
}

func TestMessagesForAMemberThatHasLeftDoNotGoToANamesakeThatWasRefused(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A S")
	r, a, s := all[0], all[1], all[2]
	host("Q", a)
	s.put("Q", "first")
	a.expect("Q", "first")
	twin := l.start("A", joining(r))
	twin.awaitProblem("the name A is held")
	check.Must(twin.leave(check.Patience))(t)
	s.run("STOP CHANNEL(TO.A)")
	s.put("Q", "late")
	s.stop()
	check.Must(a.leave(check.Patience))(t)
	r.restart()
	s.start().awaitMembers("R", "S")
	s.run("START CHANNEL(TO.A)")
	a.expect("Q", "late")
}

func TestAMemberStaysWhileItsQueueRefusesWhatHasArrived(t *testing.T) {
	all := newLab(t).cluster("R", "A")
	r, a := all[0], all[1]
	host("Q", a)
	a.run("ALTER QLOCAL(Q) MAXDEPTH(0)")
	r.put("Q", "held")
	a.awaitProblem("must wait")
	r.awaitSent()
	check.EventuallyContains(t, func() string {
		_, err := a.leave(time.Second)
		return fmt.Sprint(err)
	}, "A stays in cluster C, because 1 message has arrived for Q")
	a.run("ALTER QLOCAL(Q) MAXDEPTH(1)")
	check.Contains(t, check.Must(a.leave(check.Patience))(t), "Q still holds 1")
}
