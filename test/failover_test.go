package test

import (
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

const unboundQueue = "DEFINE QLOCAL(Q) CLUSTER(C) MAXDEPTH(999999999) DEFBIND(NOTFIXED)"

func senderAndHosts(b *testing.B) (sender, first, second server) {
	sender = plan(b, "S", "--cluster", "C", "--repository").start()
	sender.mqsc("ALTER QLOCAL(SYSTEM.CLUSTER.TRANSMIT.QUEUE) MAXDEPTH(999999999)")
	return sender, plan(b, "A", "--join", sender.Listen).start(), plan(b, "B", "--join", sender.Listen).start()
}

func (s server) depth(queue string) int {
	for _, q := range s.status().GetQueues() {
		if q.GetName() == queue {
			return int(q.GetDepth())
		}
	}
	return 0
}

func (s server) awaitDepth(queue string, atLeast int) {
	check.Eventually(s.t, "enough messages on "+queue, func() bool { return s.depth(queue) >= atLeast }, true)
}

func reportSeconds(b *testing.B, times []time.Duration) {
	b.ReportMetric(quantile(times, 0.5), "s-median")
	b.ReportMetric(quantile(times, 1), "s-worst")
}

// BenchmarkFailover times from the loss of one of two hosts to the last message that is given to it, at about 200 a second.
func BenchmarkFailover(b *testing.B) {
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		b.Run(name, func(b *testing.B) {
			sender, victim, other := senderAndHosts(b)
			victim.mqsc(unboundQueue)
			other.mqsc(unboundQueue)
			writer := check.Must(sender.dial().OpenWriter(b.Context(), "Q", client.WriterOptions{}))(b)
			putToVictim := func() bool {
				time.Sleep(5 * time.Millisecond)
				return check.Must(writer.Put(b.Context(), client.Message{}))(b).Manager == victim.Name
			}
			var times []time.Duration
			for b.Loop() {
				check.Eventually(b, "traffic to both", putToVictim, true)
				for range 200 + rand.N(200) { // Lose it anywhere in the cycle of probes.
					putToVictim()
				}
				check.OK(b, check.Must(os.FindProcess(victim.PID()))(b).Signal(signal))
				began, took := time.Now(), time.Duration(0)
				for time.Since(began) < took+time.Second {
					if putToVictim() {
						took = time.Since(began)
					}
				}
				times = append(times, took)
				victim.Kill()
				victim.start()
			}
			reportSeconds(b, times)
		})
	}
}

// BenchmarkResume times from a host's first answer to the first message of its backlog, after it has been down for five seconds.
func BenchmarkResume(b *testing.B) {
	host, sender := pair(b)
	fill(sender, 1, client.Persistent)
	host.awaitDepth("Q", 1)
	var times []time.Duration
	for b.Loop() {
		before := host.depth("Q")
		host.Kill()
		fill(sender, 1000, client.Persistent)
		time.Sleep(5*time.Second + rand.N(time.Second))
		host.start()
		began := time.Now()
		host.awaitDepth("Q", before+1)
		times = append(times, time.Since(began))
		host.awaitDepth("Q", before+1000)
	}
	reportSeconds(b, times)
}

// BenchmarkReroute times from the definition of a second instance until it has the 100,000 messages of 1 KiB that waited for a dead host.
func BenchmarkReroute(b *testing.B) {
	const count = 100_000
	var times []time.Duration
	for b.Loop() {
		sender, dead, other := senderAndHosts(b)
		dead.mqsc(unboundQueue)
		dead.Kill()
		fill(sender, count, client.Persistent)
		began := time.Now()
		other.mqsc(unboundQueue)
		other.awaitDepth("Q", count)
		times = append(times, time.Since(began))
		sender.Kill()
		other.Kill()
	}
	reportSeconds(b, times)
}

// BenchmarkBesideABacklog gives turns to two senders, one of which holds a million unbound messages of 1 KiB for a dead host.
func BenchmarkBesideABacklog(b *testing.B) {
	const count = 50_000
	burdened, dead, live := senderAndHosts(b)
	free := plan(b, "FREE", "--join", burdened.Listen).start()
	dead.mqsc(unboundQueue)
	dead.Kill()
	fill(burdened, 1_000_000, client.Persistent)
	live.mqsc("DEFINE QLOCAL(OTHER) CLUSTER(C) MAXDEPTH(999999999)")
	carry := func(from server) time.Duration {
		began := time.Now()
		fillQueue(from, "OTHER", count, client.Persistent)
		live.awaitDepth("OTHER", count)
		took := time.Since(began)
		live.mqsc("CLEAR QLOCAL(OTHER)")
		return took
	}
	var with, without []time.Duration
	for b.Loop() {
		with, without = append(with, carry(burdened)), append(without, carry(free))
	}
	b.ReportMetric(count/quantile(without, 0.5), "msg/s-without")
	b.ReportMetric(quantile(without, 0.5)/quantile(with, 0.5), "with/without")
}
