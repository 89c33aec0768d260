package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestABackupTakenUnderLoadRestores(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999) DESCR('Kept')")
	s.run("fleeting\n", "put", "Q", "--non-persistent", "--correl-id", "x").succeeded(t)
	f := startFeed(s, "m")
	f.await(2000)
	backup := filepath.Join(t.TempDir(), "backup")
	s.run("", "backup", backup).succeeded(t)
	s.Kill()
	f.end()

	restored, whole := plan(t, "A"), check.Must(os.ReadFile(backup))(t)
	flipped := append([]byte{}, whole...)
	flipped[len(whole)/2] ^= 1
	for _, bad := range [][]byte{whole[:len(whole)-1], whole[:len(whole)/2], flipped} {
		check.OK(t, os.WriteFile(backup+".bad", bad, 0o600))
		clusq(t, "", "restore", backup+".bad", "--data", restored.Data()).failed(t, 1, "cut short or damaged")
	}
	clusq(t, "", "restore", binary, "--data", restored.Data()).failed(t, 1, "not a backup")
	clusq(t, "", "restore", backup, "--data", s.Data()).failed(t, 1, "not an empty folder")
	clusq(t, "", "restore", backup, "--data", restored.Data()).succeeded(t)
	check.Contains(t, restored.start().mqsc("DISPLAY QLOCAL(Q)"), "DESCR(Kept)")
	got := strings.Fields(restored.run("", "get", "Q").succeeded(t))
	check.Equal(t, "at least what was confirmed before", len(got) >= 2000, true)
	for i, body := range got {
		check.Equal(t, "message", body, f.body(i))
	}
}

func TestAStandbyTakesOverAndClientsFollow(t *testing.T) {
	t.Parallel()
	active, standby := plan(t, "A").start(), plan(t, "A", "--standby")
	active.mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999)")
	standby.Dir = active.Dir
	started := make(chan error)
	go func() { started <- standby.Start(t.Context()) }()
	check.EventuallyContains(t, active.Log, "standing by")

	f := startFeed(active, "m", "--server", active.Listen+","+standby.Listen, "--reconnect", "40s")
	f.await(2000)
	active.Kill()
	check.OK(t, <-started)
	f.await(20000)
	check.OK(t, f.command.Process.Signal(os.Interrupt))
	confirmed, complaint := f.end()
	check.Contains(t, complaint, "interrupted")
	check.Equal(t, "messages", strings.Fields(standby.run("", "get", "Q").succeeded(t)), confirmed)
}

func TestTheMonitorStartsProgramsWithoutAShell(t *testing.T) {
	t.Parallel()
	s, output := plan(t, "A").start(), filepath.Join(t.TempDir(), "output")
	s.mqsc("DEFINE PROCESS(P) APPLICID('echo $HOME \"a  b\"') ENVRDATA('; last &')\nDEFINE QLOCAL(Q) TRIGGER PROCESS(P) INITQ(SYSTEM.DEFAULT.INITIATION.QUEUE)")
	s.run(`{"applicId":"echo forged"}`, "put", "SYSTEM.DEFAULT.INITIATION.QUEUE", "--format", "JSONTRIG").succeeded(t)
	monitor, file := command(t, "trigger-monitor", "--server", s.Listen), check.Must(os.Create(output))(t)
	monitor.Stdout, monitor.Stderr = file, file
	check.OK(t, monitor.Start())
	s.run("x\n", "put", "Q").succeeded(t)
	check.EventuallyContains(t, func() string { return string(check.Must(os.ReadFile(output))(t)) }, "not a trigger message", `$HOME a  b {"qmgr":"A","queue":"Q"`, "} ; last")
	check.OK(t, monitor.Process.Signal(syscall.SIGTERM))
	check.OK(t, monitor.Wait())
	check.OK(t, file.Close())
}

func TestServicesRunOnlyIfAllowed(t *testing.T) {
	t.Parallel()
	s, output := plan(t, "A").start(), filepath.Join(t.TempDir(), "output")
	defined := s.mqsc("DEFINE SERVICE(S) SERVTYPE(SERVER) CONTROL(QMGR) STARTCMD('sleep') STARTARG('600')\n" +
		fmt.Sprintf("DEFINE SERVICE(C) STARTCMD('echo') STARTARG('+QMNAME+ `id`') STDOUT('%s')", output))
	check.Contains(t, defined, "--allow-exec")
	check.Contains(t, s.run("START SERVICE(C)", "mqsc").stdout, "AMQ8101E", "--allow-exec")
	s.Kill()
	s.Flags = []string{"--allow-exec"}
	s.start().mqsc("START SERVICE(C)")
	check.EventuallyContains(t, func() string { return string(check.Must(os.ReadFile(output))(t)) }, "A `id`\n")
	check.EventuallyContains(t, func() string { return s.run("DISPLAY SVSTATUS(S)", "mqsc").stdout }, "STATUS(RUNNING)")
	check.Contains(t, s.run("START SERVICE(S)\nSTOP SERVICE(S)\nDISPLAY SVSTATUS(S)\nSTART SERVICE(S)", "mqsc").stdout, "already running", "AMQ8732I", "not found", "AMQ8733I")
	check.Equal(t, "exit status", s.Signal(syscall.SIGTERM), 0)
	check.Equal(t, "servers stopped", strings.Count(s.Log(), "signal: terminated"), 2)
}

func TestGetSelectsAndClientsUseMQSERVER(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q)\nDEFINE CHANNEL(APP) CHLTYPE(SVRCONN)")
	s.run("other\n", "put", "Q").succeeded(t)
	s.run("one\ntwo\n", "put", "Q", "--group", "g").succeeded(t)
	get := command(t, "get", "Q", "--group", "g", "--json")
	get.Env = append(get.Env, "MQSERVER=APP/TCP/"+strings.Replace(s.Listen, ":", "(", 1)+")")
	check.Contains(t, finish(t, get, "").succeeded(t), `"body":"one"`, `"sequence":2`, `"putAppl":"clusq put"`)
	check.Contains(t, s.mqsc("CLEAR QLOCAL(Q)"), "cleared of 1 message.")
}
