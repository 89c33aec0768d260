package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// fourInstances returns a full repository, which knows Q at four hosts and so many other cluster queues. It sends nothing on.
func fourInstances(b *testing.B, otherQueues int) server {
	sender := plan(b, "S", "--cluster", "C", "--repository").start()
	sender.mqsc("ALTER QLOCAL(SYSTEM.CLUSTER.TRANSMIT.QUEUE) MAXDEPTH(999999999)")
	for _, name := range []string{"A", "B", "C", "D"} {
		var script strings.Builder
		for i := range otherQueues / 4 {
			fmt.Fprintf(&script, "DEFINE QLOCAL(%s%d) CLUSTER(C)\n", name, i)
		}
		plan(b, name, "--join", sender.Listen).start().mqsc(script.String() + unboundQueue)
		sender.mqsc("STOP CHANNEL(TO." + name + ")")
	}
	return sender
}

// BenchmarkChoice compares the sender's CPU for balanced puts in a cluster of 10,000 queues and in one of 12.
func BenchmarkChoice(b *testing.B) {
	const count = 100_000
	var cpu [2][]time.Duration
	senders := [2]server{fourInstances(b, 12), fourInstances(b, 10_000)}
	for b.Loop() {
		for i, s := range senders {
			writer, before := check.Must(s.dial().OpenWriter(b.Context(), "Q", client.WriterOptions{StopOnFailure: true}))(b), s.cpu(b)
			var last *client.Pending
			for range count {
				last = check.Must(writer.PutAsync(b.Context(), client.Message{Persistence: client.NonPersistent}))(b)
			}
			check.Must(last.Wait(b.Context()))(b)
			cpu[i] = append(cpu[i], s.cpu(b)-before)
		}
	}
	b.ReportMetric(quantile(cpu[0], 0.5)/count*1e6, "us/put")
	b.ReportMetric(quantile(cpu[1], 0.5)/quantile(cpu[0], 0.5), "large/small")
}
