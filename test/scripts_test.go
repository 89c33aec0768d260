package test

import (
	"fmt"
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
	script := scriptFile(t, "DEFINE QLOCAL(+QMNAME+.IN) CLUSTER('+AUTOCL+') +\r\n  DESCR('At +CONNAME+')\r\n")
	member := plan(t, "Paris", "--join", full.Listen, "--cluster", "Shop", "--mqsc", script).start()
	member.Kill()
	check.Equal(t, "problems after a restart", strings.Contains(member.start().run("", "status").succeeded(t), "start-up command"), false)
	check.EventuallyContains(t, func() string { return full.run("DISPLAY QCLUSTER('Paris.IN') ALL", "mqsc").stdout },
		"CLUSQMGR(Paris)", "CLUSTER(Shop)", "DESCR(At "+strings.Replace(member.Listen, ":", "(", 1)+"))")

	alone := plan(t, "ALONE", "--mqsc", script).start()
	check.Contains(t, alone.run("", "status").succeeded(t), "start.mqsc:1 failed", "--cluster NAME")
}

func TestASyntaxErrorInAStartUpScriptIsPointedAt(t *testing.T) {
	t.Parallel()
	s := plan(t, "A", "--mqsc", scriptFile(t, "DEFINE QLOCAL(A)\nDEFINE QLOCAL(+QMNAME+) +\n  MAXDEPHT(1)\n"))
	check.Fails(t, s.Start(t.Context()), "start.mqsc:3: AMQ8405I", "did you mean MAXDEPTH?", "At line 3: MAXDEPHT(1)\n           ^^^^^^^^^^^")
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
