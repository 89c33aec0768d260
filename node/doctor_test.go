package node

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// findings leaves out the disk, which is the machine's.
func (m *member) findings() []*clusqv1.Finding {
	return slices.DeleteFunc(check.Must(m.conn.Doctor(m.t.Context()))(m.t).GetFindings(), func(f *clusqv1.Finding) bool { return f.GetCheck() == "disk-space" })
}

// awaitFindings takes each as its severity, its check and whom it concerns.
func (m *member) awaitFindings(want ...string) (findings []*clusqv1.Finding) {
	m.t.Helper()
	check.Eventually(m.t, "findings at "+m.name(), func() (got []string) {
		findings = m.findings()
		for _, f := range findings {
			got = append(got, strings.Join(append([]string{strings.TrimPrefix(f.GetSeverity().String(), "SEVERITY_"), f.GetCheck()}, f.GetQueueManagers()...), " "))
		}
		return got
	}, want)
	return findings
}

// cure runs a command where the doctor says to.
func (l *lab) cure(cure *clusqv1.Cure) {
	l.t.Helper()
	at := slices.IndexFunc(l.members, func(m *member) bool { return m.address() == cure.GetAddress() && m.name() == cure.GetQueueManager() })
	check.Equal(l.t, fmt.Sprint("there is a member for ", cure), at >= 0, true)
	l.members[at].run(cure.GetMqsc())
}

func TestTheDoctorsCommandsMendWhatItFindsAtOtherMembers(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R", "A B S")
	r, a, b, s := all[0], all[1], all[2], all[3]
	for _, cure := range s.awaitFindings("WARNING few-repositories")[0].GetCures() {
		l.cure(cure)
	}
	s.awaitFindings()

	host("'low/er'", r, a, b)
	a.run("ALTER QLOCAL('low/er') DEFPSIST(NO)", "ALTER CHANNEL(TO.R) CHLTYPE(CLUSSDR) CLWLWGHT(9)", "DEFINE QLOCAL(SMALL) MAXDEPTH(2) GET(DISABLED)")
	a.put("SMALL", "1", "2")
	b.run("DEFINE QALIAS(LOST) TARGET(NOWHERE)", "DEFINE QREMOTE(MISSING) RNAME(ABSENT) RQMNAME(A)", "DEFINE QREMOTE(NOBODY) RQMNAME(STRANGER)",
		"DEFINE QALIAS(GOOD) TARGET('low/er')", "DEFINE QREMOTE(FINE) RNAME(SMALL) RQMNAME(A)", "DEFINE QREMOTE(ANY)", "DEFINE QREMOTE(ALSO.A) RQMNAME(A)")
	found := s.awaitFindings("WARNING clussdr-workload A", "WARNING dangling-alias B", "WARNING dangling-alias B", "WARNING dangling-alias B",
		"WARNING instances-disagree A", "WARNING no-reader A", "WARNING queue-nearly-full A")
	check.Contains(t, fmt.Sprint(found), "no queue NOWHERE", "no queue manager STRANGER", "A has no queue ABSENT", "DEFPSIST(YES) at B, R; DEFPSIST(NO) at A")
	for _, f := range found {
		for _, cure := range f.GetCures() {
			l.cure(cure)
		}
	}
	a.expect("SMALL", "1", "2")
	s.awaitFindings()
	r.await("CHANNEL(TO.R)", "CLWLWGHT", "9")

	s.putTo("A", "ABSENT", "x")
	check.Equal(t, "the cure", s.awaitFindings("WARNING dead-letters A")[0].GetCures()[1].GetShell(), "clusq dlq retry --server "+a.address())
}

func TestTheDoctorFollowsAClusterThroughItsFailures(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "H S W")
	h, s, watcher := all[3], all[4], all[5]
	host("Q", h)
	s.put("Q", "1")
	h.expect("Q", "1")
	s.awaitSent()
	watcher.awaitFindings()

	s.run("STOP CHANNEL(TO.H)")
	s.put("Q", "2")
	l.cure(watcher.awaitFindings("WARNING stuck-messages S")[0].GetCures()[0])
	h.expect("Q", "2")
	s.awaitSent()

	l.lose(loseAnswers, s, h)
	s.put("Q", "3")
	h.awaitDepth("Q", 1)
	h.losePower()
	s.awaitLiveness(h, "DEAD")
	s.put("Q", "4")
	found := watcher.awaitFindings("ERROR in-doubt S", "ERROR stuck-messages S", "WARNING member-down H")
	check.Contains(t, found[1].GetText(), "1 message waits at S for H")
	l.cure(found[0].GetCures()[2])
	l.cure(found[2].GetCures()[1])
	check.EventuallyContains(t, func() string { return fmt.Sprint(watcher.findings()) }, "H is no longer a member")
	l.cure(watcher.awaitFindings("ERROR stuck-messages S")[0].GetCures()[0])
	left := watcher.awaitFindings("ERROR stuck-messages S")[0].GetCures()
	check.Equal(t, "cures once nothing is bound", len(left), 1)
	check.Contains(t, left[0].GetAdvice(), "once you define one")
	host("Q", watcher)
	watcher.expect("Q", "4")
	watcher.awaitFindings()

	all[0].stop()
	all[1].stop()
	s.stop()
	found = watcher.awaitFindings("ERROR no-quorum", "WARNING member-down R1", "WARNING member-down R2", "WARNING member-down S")
	l.cure(found[0].GetCures()[1])
	check.Eventually(t, "an error", func() bool { return watcher.findings()[0].GetSeverity() == clusqv1.Severity_SEVERITY_ERROR }, false)
	all[2].stop()
	check.Eventually(t, "the first finding", func() string { return watcher.findings()[0].GetCheck() }, "no-repository")
	for _, f := range watcher.findings() {
		for _, cure := range f.GetCures() {
			check.Equal(t, fmt.Sprint("an address or a dead repository in ", cure), strings.Contains(cure.GetAdvice(), "127.0.0.") || cure.GetMqsc() != "", false)
		}
	}
}

func TestMessagesThatAQueueKeepsRefusingAreFoundAndLogged(t *testing.T) {
	all := newLab(t).cluster("R1 R2 R3", "")
	h, s := all[0], all[1]
	host("Q", h)
	h.run("ALTER QLOCAL(Q) MAXDEPTH(0)")
	s.put("Q", "1")
	s.awaitFindings("WARNING held-messages R1")
	check.EventuallyContains(t, h.log.String, "messages have arrived for Q@R1, and must wait: queue Q is full")
}

func TestTheDoctorTellsAnUnreachableMemberFromADeadOne(t *testing.T) {
	l := newLab(t)
	all := l.cluster("R1 R2 R3", "W")
	unused := l.plan("UNUSED").address()
	hidden := l.start("HIDDEN", joining(all[0]), func(c *Config) { c.Advertise = unused })
	for _, m := range []*member{hidden, all[3], all[1]} {
		check.Contains(t, m.awaitFindings("ERROR unreachable HIDDEN")[0].GetText(), unused)
	}
	hidden.stop()
	all[3].awaitFindings("WARNING member-down HIDDEN")
}

func TestTheDoctorSeesOtherMembersWithItsCallersAuthority(t *testing.T) {
	l := newSecureLab(t)
	all := l.cluster("R1 R2 R3", "")
	old := l.plan("OLD", joining(all[0]))
	check.Must(l.authority.IssueNode(old.config.Certs, "OLD", []string{"127.0.0.1"}, 3*24*time.Hour))(t)
	old.start()
	found := all[1].awaitFindings("WARNING certificate OLD")[0]
	check.Contains(t, found.GetText()+found.GetCures()[0].GetShell(), "expires in 2 days", "clusq cert node OLD", old.config.Certs, "--host 127.0.0.1")

	all[0].letConnect("ann")
	ann := all[0].as(l.user("ann"))
	_, err := ann.conn.Doctor(t.Context())
	check.Fails(t, err, "2035", "DSP")
	all[1].letConnect("ann")
	for _, m := range []*member{all[0], old} {
		m.run("SET AUTHREC OBJTYPE(QMGR) PRINCIPAL('ann') AUTHADD(CONNECT,DSP)")
	}
	refused := ann.awaitFindings("WARNING certificate OLD", "WARNING not-examined R2", "WARNING not-examined R3")[1:]
	check.Contains(t, refused[0].GetText(), "lacks DSP")
	check.Contains(t, refused[1].GetText(), "lacks CONNECT")
}
