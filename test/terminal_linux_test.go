package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/clusq/clusq/internal/check"
)

// terminal is clusq on a pseudo-terminal.
type terminal struct {
	t       *testing.T
	process *exec.Cmd
	master  *os.File
	unread  string
}

func (s server) openTerminal(t *testing.T, stateDir string) *terminal {
	term := s.onTerminal(t, stateDir, "mqsc")
	term.press("", "Type ? for help", s.Name+"> ")
	return term
}

func (s server) onTerminal(t *testing.T, stateDir string, args ...string) *terminal {
	c := command(t, append(args, "--server", s.Listen)...)
	c.Env = append(c.Env, "TERM=xterm", "XDG_STATE_HOME="+stateDir)
	return startOnTerminal(t, c)
}

// startOnTerminal leaves the command its input, if it has one.
func startOnTerminal(t *testing.T, c *exec.Cmd) *terminal {
	fd := check.Must(unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))(t)
	master := os.NewFile(uintptr(fd), "terminal")
	t.Cleanup(func() { _ = master.Close() })
	check.OK(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	check.OK(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 200}))
	device := check.Must(os.OpenFile(fmt.Sprint("/dev/pts/", check.Must(unix.IoctlGetUint32(fd, unix.TIOCGPTN))(t)), os.O_RDWR|unix.O_NOCTTY, 0))(t)
	defer func() { _ = device.Close() }()
	if c.Stdin == nil {
		c.Stdin = device
	}
	c.Stdout, c.Stderr, c.SysProcAttr = device, device, &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: syscall.Stdout}
	check.OK(t, c.Start())
	return &terminal{t: t, process: c, master: master}
}

// press types keys, and waits for each of the texts in turn.
func (term *terminal) press(keys string, texts ...string) {
	term.t.Helper()
	check.Must(term.master.WriteString(keys))(term.t)
	check.OK(term.t, term.master.SetReadDeadline(time.Now().Add(check.Patience)))
	buffer := make([]byte, 4096)
	for _, text := range texts {
		for !strings.Contains(term.unread, text) {
			size, err := term.master.Read(buffer)
			if term.unread += string(buffer[:size]); err != nil {
				term.t.Fatalf("after %q, no %q (%v) in %q", keys, text, err, term.unread)
			}
		}
		_, term.unread, _ = strings.Cut(term.unread, text)
	}
}

func TestATerminalCompletesEditsAndRemembers(t *testing.T) {
	t.Parallel()
	const up, home, ctrlC, ctrlD, prompt = "\x1b[A", "\x01", "\x03", "\x04", "QM> "
	s, state := plan(t, "QM").start(), t.TempDir()
	s.mqsc("DEFINE QLOCAL('Orders') MAXDEPTH(77)")

	first := s.openTerminal(t, state)
	first.press("?\r", "The commands are", prompt)
	first.press("define channel(APP) +\r", "\n  + ")
	first.press("\tchltype(svrconn)\r", "AMQ8014I", prompt)
	first.press("delete qlocal('Orders') +\r", "\n  + ")
	first.press("purge", "purge") // Ctrl-C is a signal until the editor reads keys.
	first.press(ctrlC, "^C", prompt)
	first.press("ing qmgr"+home+"p\r", "AMQ8415I", prompt)
	first.press("alter qmgr passwordx('hidden')\r", "AMQ8405I", "^^^", prompt)
	first.press("disp\tqloc\tord\tmaxde\t\r", "MAXDEPTH(77)", prompt)
	first.press(ctrlD, "4 MQSC commands read")
	check.Fails(t, first.process.Wait(), "exit status 10")
	history := string(check.Must(os.ReadFile(filepath.Join(state, "clusq", "mqsc_history")))(t))
	check.Equal(t, "a secret in "+history, strings.Contains(history, "hidden"), false)

	second := s.openTerminal(t, state)
	second.press(up+"\r", "MAXDEPTH(77)", prompt)
	second.press("end\r", "One MQSC command read")
	check.OK(t, second.process.Wait())
}

func TestAPasswordIsAskedForEvenIfTheInputIsAPipe(t *testing.T) {
	t.Parallel()
	c := command(t, "mqsc", "--server", plan(t, "QM").Listen, "--certs", t.TempDir(), "--user", "fred")
	c.Stdin = strings.NewReader("DISPLAY QMGR\n")
	shown := startOnTerminal(t, c)
	shown.press("", "Password of fred: ")
	shown.press("secret\r", "2059")
	check.Fails(t, c.Wait(), "exit status")
}

func TestABodyCannotCommandATerminal(t *testing.T) {
	t.Parallel()
	const body = "é\x1b[2J\u009b\xff"
	s := plan(t, "QM").start()
	s.mqsc("DEFINE QLOCAL(Q)")
	s.run(body+"\n", "put", "Q").succeeded(t)
	shown := s.onTerminal(t, t.TempDir(), "get", "Q", "--browse")
	shown.press("", `é\u001b[2J\u009b\xff`)
	check.OK(t, shown.process.Wait())
	check.Equal(t, "what a pipe gets", s.run("", "get", "Q").succeeded(t), body+"\n")
}
