package test

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/clusq/clusq/internal/check"
)

func runmqsc(t *testing.T, stdin string, args ...string) result {
	t.Helper()
	c := command(t, args...)
	c.Path = filepath.Join(c.Dir, "runmqsc")
	c.Args[0] = c.Path
	check.OK(t, os.Symlink(binary, c.Path))
	return finish(t, c, stdin)
}

// uniqueName keeps runmqsc from finding a queue manager of another test, or of the machine's owner.
func uniqueName() string { return "QM" + rand.Text()[:12] }

func TestRunmqscFindsAQueueManagerByName(t *testing.T) {
	t.Parallel()
	s, other := plan(t, uniqueName()).start(), plan(t, uniqueName()).start()
	check.EventuallyContains(t, func() string { return s.Log() + other.Log() }, "ready\" qmgr="+s.Name, "ready\" qmgr="+other.Name)
	check.Contains(t, runmqsc(t, "ping qmgr", s.Name).succeeded(t), "     1 : ping qmgr\nAMQ8415I", s.Name)
	check.Equal(t, "a failed command", runmqsc(t, "", "-e", "-f", scriptFile(t, "DISPLAY QLOCAL(NONE)"), s.Name).status, 10)
	check.Contains(t, runmqsc(t, "DEFINE QLOCAL(Q)", "-v", uniqueName()).succeeded(t), "No commands have a syntax error")
	runmqsc(t, "").failed(t, 20, "that could mean")
	runmqsc(t, "", s.Name+"X").failed(t, 20, "AMQ8146E", "did you mean "+s.Name)
	runmqsc(t, "", "--server", other.Listen, s.Name).failed(t, 20, "2058")
	for args, because := range map[string]string{"-x": "z/OS", "-n": "JSON table", "-m A": "-w SECONDS", "-w 1 -m A -c": "keep one", "-z": "--help", "B": "one queue manager's name"} {
		runmqsc(t, "", append(strings.Fields(args), s.Name)...).failed(t, 20, because)
	}

	wide := check.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("secret\r\nping qmgr\r\n"))(t)
	for _, input := range []string{"secret\nping qmgr", "secret\r\nping qmgr", wide} {
		asUser := runmqsc(t, input, "-u", "ann", s.Name)
		check.Equal(t, "the start of "+asUser.stdout, strings.HasPrefix(asUser.succeeded(t), "     1 : ping qmgr\nAMQ8415I"), true)
		check.Contains(t, asUser.stderr, "not checked")
	}

	s.Kill()
	runmqsc(t, "", s.Name).failed(t, 20, "is not running on this machine")
}

func TestRunmqscReachesAMemberThroughAnother(t *testing.T) {
	t.Parallel()
	full := plan(t, uniqueName(), "--cluster", "C", "--repository").start()
	near, far := plan(t, uniqueName(), "--join", full.Listen).start(), plan(t, uniqueName(), "--join", full.Listen).start()
	check.EventuallyContains(t, func() string { return runmqsc(t, "PING QMGR", "-w", "30", "-m", near.Name, far.Name).stdout }, "AMQ8415I: Queue manager "+far.Name)
	runmqsc(t, "", "-w", "30", "-m", near.Name, uniqueName()).failed(t, 20, "is known in the clusters")
}
