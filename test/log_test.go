package test

import (
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// events requires every line to be JSON, and returns the messages.
func events(t *testing.T, log string) (messages []string) {
	for line := range strings.Lines(log) {
		var entry struct{ Time, Level, Msg, Qmgr string }
		check.OK(t, json.Unmarshal([]byte(line), &entry))
		check.Equal(t, "the queue manager in "+line, entry.Qmgr, "A")
		messages = append(messages, entry.Msg)
	}
	return messages
}

func TestAJSONLogSaysOnceWhatEveryRetryFinds(t *testing.T) {
	t.Parallel()
	partner := check.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer func() { _ = partner.Close() }()
	s := plan(t, "A", "--log-format", "json").start()
	s.mqsc(fmt.Sprintf("DEFINE QLOCAL(B) USAGE(XMITQ)\nDEFINE CHANNEL(A.B) CHLTYPE(SDR) XMITQ(B) CONNAME('127.0.0.1(%d)')", partner.Addr().(*net.TCPAddr).Port))
	s.run("x\n", "put", "Q", "--qmgr", "B").succeeded(t)
	for range 6 {
		check.OK(t, check.Must(partner.Accept())(t).Close())
	}
	check.Equal(t, "lines about six tries", strings.Count(strings.Join(events(t, s.Log()), "\n"), "A.B is retrying"), 1)

	second := clusq(t, "", "serve", "A", "--data", s.Data(), "--log-format", "json")
	second.failed(t, 1, "is locked")
	check.Equal(t, "the log of a failed start", events(t, second.stderr), []string{"the queue manager has failed"})
	clusq(t, "", "serve", "A", "--log-format", "xml").failed(t, 1, "text or json")
}
