package test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
)

func TestPutAndGetKeepEveryByte(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	const text = "plain\n\ncarriage return\r\n\xff\x00\nno newline"
	sender.run(text, "put", "Q").succeeded(t)
	check.Equal(t, "lines", host.run("", "get", "Q", "--count", "5", "--wait", "40s").succeeded(t), text+"\n")

	file := filepath.Join(t.TempDir(), "body")
	check.OK(t, os.WriteFile(file, []byte("two\nlines\xff"), 0o600))
	var receipt, got struct {
		Line, Priority                                     int
		MsgID, Qmgr, CorrelID, ReplyToQ, ReplyToQMgr, Body string
		BodyBase64                                         []byte
		Persistent                                         bool
		Properties                                         map[string]string
	}
	printed := sender.run("", "put", "Q", "--file", file, "--json", "--priority", "4", "--correl-id", "abc", "--reply-to", "R", "--property", "k=v=w", "--expiry", "1h").succeeded(t)
	check.OK(t, json.Unmarshal([]byte(printed), &receipt))
	check.Equal(t, "receipt", fmt.Sprint(receipt.Line, receipt.Qmgr, len(receipt.MsgID)), fmt.Sprint(1, "HOST", 48))
	browsed := host.run("", "get", "Q", "--browse", "--json", "--count", "1", "--wait", "40s").succeeded(t)
	check.Equal(t, "what was browsed and then got", host.run("", "get", "Q", "--json").succeeded(t), browsed)
	check.OK(t, json.Unmarshal([]byte(browsed), &got))
	check.Equal(t, "message", fmt.Sprintln(got.MsgID, got.Priority, got.CorrelID, got.ReplyToQ, got.ReplyToQMgr, got.Persistent, got.Properties, got.Body, string(got.BodyBase64)),
		fmt.Sprintln(receipt.MsgID, 4, "616263"+strings.Repeat("0", 42), "R", "SENDER", true, "map[k:v=w]", "", "two\nlines\xff"))
	check.Equal(t, "an empty queue", host.run("", "get", "Q").succeeded(t), "")
}

func TestPutStopsAtTheFirstFailure(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q) MAXMSGL(5)")
	s.run("one\ntwo\nfar too long\nfour\n", "put", "Q").failed(t, 1, "2030 MQRC_MSG_TOO_BIG_FOR_Q: ", "2 messages were put, and none from line 3 on")
	check.Equal(t, "messages", s.run("", "get", "Q").succeeded(t), "one\ntwo\n")
	for args, want := range map[string]string{
		"NONE": "2085 MQRC_UNKNOWN_OBJECT_NAME", "Q --priority 10": "2050", "Q --expiry -1s": "2013", "Q --bind always": "--bind takes",
		"Q --property x": "KEY=VALUE", "Q --correl-id " + strings.Repeat("x", 25): "too long", "Q --file missing": "no such file", "Q --reply-to a-b": "2026",
	} {
		s.run("x\n", append([]string{"put"}, strings.Fields(args)...)...).failed(t, 1, want)
	}
	s.Kill()
	s.run("x\n", "put", "Q").failed(t, 1, "2059 MQRC_Q_MGR_NOT_AVAILABLE", s.Listen, "connection refused")
}

func TestGetTakesWhatWaitedForRoom(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	host.mqsc("ALTER QLOCAL(Q) MAXDEPTH(10)")
	sender.run("", "put", "Q").succeeded(t)
	bodies := check.Numbered("m", 50) // One batch, so all of it arrives before the queue is found full.
	sender.mqsc("STOP CHANNEL(TO.HOST)")
	sender.run(strings.Join(bodies, "\n"), "put", "Q").succeeded(t)
	sender.mqsc("START CHANNEL(TO.HOST)")
	check.Equal(t, "messages", drain(host, sender), bodies)
}

func TestGetCommitsOnlyWhatItHasWritten(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q)")
	s.run("precious\n", "put", "Q").succeeded(t)
	get := command(t, "get", "Q", "--server", s.Listen)
	check.OK(t, check.Must(get.StdoutPipe())(t).Close())
	check.Fails(t, get.Run())
	check.Equal(t, "message", s.run("", "get", "Q", "--count", "1", "--wait", "40s").succeeded(t), "precious\n")
}

// feed is a `clusq put --json` that is given numbered lines for as long as it lives.
type feed struct {
	command  *exec.Cmd
	receipts *bufio.Scanner
	stderr   strings.Builder
	prefix   string
	count    int
}

func (f *feed) body(number int) string { return fmt.Sprintf("%s%09d", f.prefix, number) }

func startFeed(s server, prefix string, flags ...string) *feed {
	f := &feed{command: command(s.t, append([]string{"put", "Q", "--json", "--server", s.Listen}, flags...)...), prefix: prefix}
	stdin := check.Must(f.command.StdinPipe())(s.t)
	f.receipts, f.command.Stderr = bufio.NewScanner(check.Must(f.command.StdoutPipe())(s.t)), &f.stderr
	check.OK(s.t, f.command.Start())
	go func() {
		var err error
		for number := 0; err == nil; number++ {
			_, err = io.WriteString(stdin, f.body(number)+"\n")
		}
	}()
	return f
}

func (f *feed) await(receipts int) {
	for ; receipts > 0 && f.receipts.Scan(); receipts-- {
		f.count++
	}
}

func (f *feed) end() (confirmed []string, complaint string) {
	f.await(1 << 30)
	_ = f.command.Wait() // It has failed, as it must.
	for number := range f.count {
		confirmed = append(confirmed, f.body(number))
	}
	return confirmed, f.stderr.String()
}

func drain(host, sender server) []string {
	check.EventuallyContains(host.t, func() string { return sender.mqsc("DISPLAY QLOCAL(SYSTEM.CLUSTER.TRANSMIT.QUEUE) CURDEPTH") }, "CURDEPTH(0)")
	return strings.Fields(host.run("", "get", "Q").succeeded(host.t))
}

func TestOneSignalEndsAGetWhoseOutputIsBlocked(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q)")
	line := strings.Repeat("x", 2<<20) + "\n" // No pipe holds it.
	s.run(line, "put", "Q").succeeded(t)
	var stderr strings.Builder
	get := command(t, "get", "Q", "--server", s.Listen)
	get.Stderr = &stderr
	out := check.Must(get.StdoutPipe())(t)
	check.OK(t, get.Start())
	check.Must(out.Read(make([]byte, 1)))(t)
	check.OK(t, get.Process.Signal(syscall.SIGTERM))
	defer time.AfterFunc(check.Patience, func() { _ = get.Process.Kill() }).Stop()
	check.Fails(t, get.Wait(), "exit status 1")
	check.Contains(t, stderr.String(), "interrupted", "the last 1 message stays on the queue")
	check.Equal(t, "message", s.run("", "get", "Q", "--count", "1", "--wait", "40s").succeeded(t), line)
}

func TestKillsDuringTrafficLoseAndRepeatNothing(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	var confirmed []string
	for round := range 3 {
		f := startFeed(sender, fmt.Sprint(round, "-"))
		f.await(3000)
		host.Kill()
		host.start()
		f.await(3000)
		sender.Kill()
		bodies, complaint := f.end()
		check.Contains(t, complaint, "2009 MQRC_CONNECTION_BROKEN", fmt.Sprint(len(bodies), " messages were put"))
		confirmed = append(confirmed, bodies...)
		sender.start()
	}
	got := drain(host, sender)
	if !slices.IsSorted(got) || len(slices.Compact(slices.Clone(got))) != len(got) {
		t.Fatal("messages are repeated or out of order")
	}
	for _, body := range confirmed {
		if _, found := slices.BinarySearch(got, body); !found {
			t.Fatalf("%s was confirmed, and is lost", body)
		}
	}
}

func TestACleanStopLeavesNoPutInDoubt(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	f := startFeed(sender, "m")
	f.await(3000)
	check.OK(t, check.Must(os.FindProcess(sender.PID()))(t).Signal(syscall.SIGTERM))
	confirmed, complaint := f.end()
	check.Contains(t, complaint, "2162 MQRC_Q_MGR_STOPPING", "and none from line")
	check.Equal(t, "exit status", sender.Wait(), 0)
	check.Equal(t, "messages", drain(host, sender.start()), confirmed)
}

func TestMQSCExitStatuses(t *testing.T) {
	t.Parallel()
	s := plan(t, "A").start()
	failed := s.run("* first\nDEFINE QLOCAL(Q) +\n  MAXDEPTH(7)\nDEFINE QLOCAL(Q)\nDEFINE QLOCAL(Q) NO\n", "mqsc")
	check.Equal(t, "result", failed, result{status: 10, stdout: `       : * first
     1 : DEFINE QLOCAL(Q) +
       :   MAXDEPTH(7)
AMQ8006I: Queue Q created.
     2 : DEFINE QLOCAL(Q)
AMQ8150E: Queue Q already exists; add REPLACE, or use ALTER.
     3 : DEFINE QLOCAL(Q) NO
AMQ8405I: Syntax error: DEFINE QLOCAL does not take NO.
DEFINE QLOCAL(Q) NO
At line 5: DEFINE QLOCAL(Q) NO
                            ^^
3 MQSC commands read.
One command has a syntax error.
One valid MQSC command could not be processed.
`})
	s.Kill()
	s.run("PING QMGR", "mqsc").failed(t, 20, "2059")
	s.run("", "mqsc", "-v", "-f", "missing").failed(t, 20, "no such file")
	check.Equal(t, "a check", s.run("DEFINE QLOCAL(Q)", "mqsc", "-v", "-e").succeeded(t), "One MQSC command read.\nNo commands have a syntax error.\n")
	s.run("DEFINE QLOCAL(Q) MAXDEPTH(-1)", "mqsc", "-v").failed(t, 10)
}

func TestLeave(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	check.EventuallyContains(t, func() string { return host.run("", "status").stdout }, "Leader: HOST. Voters: HOST. Quorum: yes. Provisional records: 0.", "Cache: confirmed", "SENDER")
	check.Contains(t, sender.run("", "leave").succeeded(t), "SENDER has left cluster C.")
	check.Contains(t, sender.run("", "status").succeeded(t), "It is in no cluster.")
	sender.run("", "leave").failed(t, 1, "SENDER is in no cluster")
}

func TestTheDemoCountsItsOrdersAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	temporary := t.TempDir()
	demo := command(t, "demo")
	demo.Env, demo.Stderr = append(demo.Env, "TMPDIR="+temporary), os.Stderr
	lines := bufio.NewScanner(check.Must(demo.StdoutPipe())(t))
	check.OK(t, demo.Start())
	var output, address string
	for lines.Scan() && !strings.HasPrefix(lines.Text(), "Ctrl-C") {
		output += lines.Text() + "\n"
		if _, after, found := strings.Cut(lines.Text(), " status --server "); found {
			address = after
		}
	}
	check.Contains(t, output, "3100 sent, 0 lost, 0 repeated")
	check.Contains(t, clusq(t, "", "status", "--server", address).succeeded(t), "Cluster SHOP")
	check.Contains(t, output, "console is at http://127.0.0.1:")
	check.EventuallyContains(t, func() string { return clusq(t, "", "doctor", "--server", address).stdout }, "5 of 5 members")
	check.OK(t, demo.Process.Signal(os.Interrupt))
	check.OK(t, demo.Wait())
	check.Equal(t, "what is left", check.Must(os.ReadDir(temporary))(t), nil)
	clusq(t, "", "status", "--server", address).failed(t, 1, "2059")
}
