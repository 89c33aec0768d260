package test

import (
	"encoding/json"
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
	host.run("", "bench", "--size", "3").failed(t, 1, "from 24 to")
	host.run("", "bench", "--size", "5000000").failed(t, 1, "2031")
}
