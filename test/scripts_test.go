package test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func scriptFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "start.mqsc")
	check.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestOneScriptWithInsertsServesEveryMember(t *testing.T) {
	t.Parallel()
	full := plan(t, "FULL", "--cluster", "Shop", "--repository").start()
	script := scriptFile(t, "DEFINE QLOCAL(+QMNAME+.IN) CLUSTER('+AUTOCL+') +\r\n  DESCR('At +CONNAME+')\r\nDEFINE SERVICE(S) STARTARG('-m +QMNAME+')")
	member := plan(t, "Paris", "--join", full.Listen, "--cluster", "Shop", "--mqsc", script).start()
	member.Kill()
	check.Equal(t, "problems after a restart", strings.Contains(member.start().run("", "status").succeeded(t), "start-up command"), false)
	check.EventuallyContains(t, func() string { return full.run("DISPLAY QCLUSTER('Paris.IN') ALL", "mqsc").stdout },
		"CLUSQMGR(Paris)", "CLUSTER(Shop)", "DESCR(At "+strings.Replace(member.Listen, ":", "(", 1)+"))")
	check.Contains(t, member.run("", "dump").succeeded(t), "STARTARG('-m +QMNAME+')")

	alone := plan(t, "ALONE", "--mqsc", script).start()
	check.Contains(t, alone.run("", "status").succeeded(t), "start.mqsc:1 failed", "--cluster NAME")
}

func TestASyntaxErrorInAStartUpScriptIsPointedAt(t *testing.T) {
	t.Parallel()
	s := plan(t, "A", "--mqsc", scriptFile(t, "DEFINE QLOCAL(A)\nDEFINE QLOCAL(+QMNAME+) +\n  MAXDEPHT(1)\n"))
	check.Fails(t, s.Start(t.Context()), "start.mqsc:3: AMQ8405I", "did you mean MAXDEPTH?", "At line 3: MAXDEPHT(1)\n           ^^^^^^^^^^^")
}

func TestAScriptsAnswersKeepTheirOrderAndAreSettled(t *testing.T) {
	t.Parallel()
	host, other := pair(t)
	var script, want strings.Builder
	const count = 600 // Several batches.
	for i := 1; i <= count; i++ {
		command, answer := fmt.Sprintf("DEFINE QLOCAL(N%d) CLUSTER(C)", i), fmt.Sprintf("AMQ8006I: Queue N%d created.", i)
		switch i {
		case 100:
			command, answer = "DEFINE QLOCAL(N1)", "AMQ8150E: Queue N1 already exists; add REPLACE, or use ALTER."
		case 200:
			command, answer = "CLEAR QLOCAL(N199)", "AMQ8022I: Queue N199 cleared of 0 messages."
		}
		fmt.Fprintf(&script, "* comment %d\n%s\n", i, command)
		fmt.Fprintf(&want, "       : * comment %d\n%6d : %s\n%s\n", i, i, command, answer)
	}
	want.WriteString("600 MQSC commands read.\nNo commands have a syntax error.\nOne valid MQSC command could not be processed.\n")
	check.Equal(t, "the output", strings.Split(host.run(script.String(), "mqsc").stdout, "\n"), strings.Split(want.String(), "\n"))
	other.run("m\n", "put", "N600").succeeded(t)
}

func TestAToolOnAPipeGetsEachAnswerBeforeItSendsMore(t *testing.T) {
	t.Parallel()
	c := command(t, "mqsc", "-e", "--server", plan(t, "A").start().Listen)
	in, out := check.Must(c.StdinPipe())(t), bufio.NewReader(check.Must(c.StdoutPipe())(t))
	check.OK(t, c.Start())
	for _, queue := range []string{"A", "B"} {
		check.Must(fmt.Fprintf(in, "DEFINE QLOCAL(%s)\r\n", queue))(t)
		check.Equal(t, "the answer", check.Must(out.ReadString('\n'))(t), "AMQ8006I: Queue "+queue+" created.\n")
	}
	check.OK(t, in.Close())
	check.Contains(t, string(check.Must(io.ReadAll(out))(t)), "2 MQSC commands read.")
	check.OK(t, c.Wait())
}

func TestADumpLoadsFromTheCommandLine(t *testing.T) {
	t.Parallel()
	source, copied := plan(t, "A").start(), plan(t, "B").start()
	source.mqsc("DEFINE QLOCAL('q.Mixed') DESCR('Café, it''s +')\nDEFINE TOPIC(T) TOPICSTR('a/b')")
	copied.mqsc(source.run("", "dump").succeeded(t))
	check.Contains(t, copied.mqsc("DISPLAY QLOCAL('q.Mixed') DESCR"), "DESCR(Café, it's +)")
	check.Contains(t, clusq(t, copied.run("", "dump").succeeded(t), "mqsc", "-v").succeeded(t), "Would not act:\n  TOPIC is only stored")
}

func TestADumpListsTheClustersRulesAsCommandsInComments(t *testing.T) {
	t.Parallel()
	rules := []string{
		"SET CLUSAUTH('C') TYPE(JOIN) QMNAMES('A','app.*') DESCR('It''s ours')",
		"SET CLUSAUTH('C') TYPE(QUEUE) PROFILE('PAY.**') QMNAMES(' ')",
		"SET CLUSAUTH('C') TYPE(REVOKED) SERIAL('5C0F')",
	}
	s := plan(t, "A", "--cluster", "C", "--repository").start()
	check.EventuallyContains(t, func() string { return s.run("", "status").stdout }, "Quorum: yes")
	s.mqsc(strings.Join(rules, "\n"))
	dump := s.run("", "dump").succeeded(t)
	for _, rule := range rules {
		check.Contains(t, dump, "\n* "+rule+"\n")
	}
	plan(t, "LAB", "--no-channels").start().mqsc(dump)
}

// BenchmarkScript loads definitions into a member of a cluster that has three full repositories.
func BenchmarkScript(b *testing.B) {
	const definitions = 10_000
	for title, attributes := range map[string]string{"local": "", "cluster": "CLUSTER(C)"} {
		b.Run(title, func(b *testing.B) {
			var script strings.Builder
			for i := range definitions {
				fmt.Fprintf(&script, "DEFINE QLOCAL(Q%05d) MAXDEPTH(100) DESCR('Queue %[1]d') %s\n", i, attributes)
			}
			repositories := threeRepositories(b)
			member := plan(b, "M", "--join", repositories[0].Listen).start()
			check.EventuallyContains(b, func() string { return repositories[0].run("DISPLAY CLUSQMGR(M)", "mqsc").stdout }, "AMQ8441I")
			timed := func(unit string, run func() string, part string) {
				started := time.Now()
				output := run()
				b.ReportMetric(time.Since(started).Seconds(), unit)
				check.Equal(b, "the count of "+part, strings.Count(output, part), definitions)
			}
			timed("s-to-load", func() string { return member.mqsc(script.String()) }, "AMQ8006I")
			if attributes != "" {
				check.Equal(b, "those advertised", strings.Count(repositories[2].mqsc("DISPLAY QCLUSTER(Q*)"), "AMQ8409I"), definitions)
			}
			timed("s-to-display", func() string { return member.mqsc("DISPLAY QLOCAL(*) ALL") }, "MAXDEPTH(100)")
			timed("s-to-dump", func() string { return member.run("", "dump").succeeded(b) }, "MAXDEPTH(100)")
		})
	}
}
