package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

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
