package test

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/load"
)

func TestBenchCountsItsMessagesAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	var result load.Result
	check.OK(t, json.Unmarshal([]byte(sender.run("", "bench", "--consume-at", host.Listen+","+sender.Listen, "--producers", "3", "--consumers", "2", "--count", "3000", "--json").succeeded(t)), &result))
	check.Equal(t, "messages", result.Messages, 3000)
	check.Equal(t, "percentiles in order", 0 < result.Latency.P50 && result.Latency.P50 <= result.Latency.P99, true)
	for _, s := range []server{host, sender} {
		check.Equal(t, "a queue is left", strings.Contains(s.mqsc("DISPLAY QLOCAL(*)"), "BENCH"), false)
	}
	check.Contains(t, host.run("", "bench", "Q", "--rate", "100", "--count", "20", "--non-persistent").succeeded(t), "20 messages in", "p99")

	host.run("an order\n", "put", "Q").succeeded(t)
	host.run("", "bench", "Q").failed(t, 1, "Q has 1 message and", "nobody uses")
	host.mqsc("DEFINE QALIAS(OTHER.NAME) TARGET(Q) CLUSTER(C)")
	sender.run("", "bench", "OTHER.NAME", "--consume-at", host.Listen).failed(t, 1, "HOST has no local queue OTHER.NAME")
	host.run("", "bench", "--size", "3").failed(t, 1, "from 24 to")
	host.run("", "bench", "--size", "5000000").failed(t, 1, "2031")
	host.run("", "bench", "--size", "1k").failed(t, 1, "a whole number")
	host.run("", "bench", "--consume-at", sender.Listen+",").failed(t, 1, "an empty item")
}

func TestBenchKeepsToTheInstancesThatItConsumesAt(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	sender.mqsc("DEFINE QLOCAL(Q) CLUSTER(C) CLWLUSEQ(ANY)")
	sender.run("", "bench", "Q", "--count", "10").failed(t, 1, "may go to Q at HOST")
	check.Equal(t, "messages for the other's readers", host.depth("Q"), 0)

	host.mqsc("DEFINE NAMELIST(BOTH) NAMES(C, AAA)\nALTER CHANNEL(TO.HOST) CHLTYPE(CLUSRCVR) CLUSTER('') CLUSNL(BOTH)\nALTER QMGR REPOS('') REPOSNL(BOTH)")
	check.Eventually(t, "clusters", func() int { return len(host.status().GetClusters()) }, 2)
	sender.run("", "bench", "--connect-to", "SENDER", "--consume-at", host.Listen, "--count", "10").succeeded(t)
}

// benchBehindAStop runs a benchmark until its messages wait for a stopped channel, and finish awaits its end.
func benchBehindAStop(t *testing.T, host, sender server) (bench *os.Process, finish func() string) {
	sender.mqsc("STOP CHANNEL(TO.HOST)")
	c := command(t, "bench", "--server", sender.Listen, "--consume-at", host.Listen, "--rate", "50", "--duration", "1h")
	output := bufio.NewReader(check.Must(c.StderrPipe())(t))
	c.Stdout = c.Stderr
	check.OK(t, c.Start())
	first := check.Must(output.ReadString('\n'))(t)
	check.Equal(t, "no put is counted in "+first, strings.Contains(first, " 0 put"), false)
	check.Eventually(t, "backlogs", func() int { return len(sender.status().GetBacklogs()) }, 1)
	return c.Process, func() string {
		rest := check.Must(io.ReadAll(output))(t)
		check.Fails(t, c.Wait(), "exit status 1")
		return string(rest)
	}
}

func TestAnInterruptedBenchConsumesWhatItHasPut(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	bench, finish := benchBehindAStop(t, host, sender)
	check.OK(t, bench.Signal(os.Interrupt))
	sender.mqsc("START CHANNEL(TO.HOST)")
	check.Contains(t, finish(), "on their way", "each consumed once", "interrupted")
	check.Equal(t, "a queue is left", strings.Contains(host.mqsc("DISPLAY QLOCAL(*)"), "BENCH"), false)
	check.Equal(t, "dead letters", host.depth("SYSTEM.DEAD.LETTER.QUEUE"), 0)
}

func TestAFailedBenchNamesTheQueueThatItsMessagesStillNeed(t *testing.T) {
	t.Parallel()
	host, sender := pair(t)
	_, finish := benchBehindAStop(t, host, sender)
	sender.Kill()
	check.Contains(t, finish(), "is left at HOST: messages may be on their way", "DELETE QLOCAL(CLUSQ.BENCH.")
	check.Contains(t, host.mqsc("DISPLAY QLOCAL(*)"), "BENCH")
}
