package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// docs/performance.md says how to run the benchmarks, and what they gave.

func procFile(b *testing.B, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		b.Skip("this benchmark needs Linux's /proc")
	}
	return string(data)
}

// megabytes reads a line of the process's status, such as VmRSS.
func (s server) megabytes(b *testing.B, line string) float64 {
	_, rest, _ := strings.Cut(procFile(b, fmt.Sprintf("/proc/%d/status", s.PID())), line+":")
	return check.Must(strconv.ParseFloat(strings.Fields(rest)[0], 64))(b) * 1024 / 1e6
}

func (s server) cpu(b *testing.B) (total time.Duration) {
	const userTime, tick = 13, 10 * time.Millisecond
	for _, field := range strings.Fields(procFile(b, fmt.Sprintf("/proc/%d/stat", s.PID())))[userTime : userTime+2] {
		total += time.Duration(check.Must(strconv.Atoi(field))(b)) * tick
	}
	return total
}

func (s server) status() *clusqv1.StatusResponse {
	conn := check.Must(client.Dial(s.t.Context(), s.Listen))(s.t)
	defer func() { _ = conn.Close() }()
	return check.Must(conn.Status(s.t.Context()))(s.t)
}

func (s server) liveness(other server) clusqv1.Liveness {
	members := s.status().GetClusters()[0].GetMembers()
	if at := slices.IndexFunc(members, func(m *clusqv1.MemberStatus) bool { return m.GetName() == other.Name }); at >= 0 {
		return members[at].GetLiveness()
	}
	return clusqv1.Liveness_LIVENESS_UNSPECIFIED
}

func threeRepositories(b *testing.B) []server {
	all := []server{plan(b, "R1", "--cluster", "C", "--repository").start()}
	for _, name := range []string{"R2", "R3"} {
		all = append(all, plan(b, name, "--join", all[0].Listen, "--repository").start())
	}
	check.Eventually(b, "voters", func() int { return len(all[0].status().GetClusters()[0].GetVoters()) }, len(all))
	return all
}

func quantile(times []time.Duration, q float64) float64 {
	return slices.Sorted(slices.Values(times))[int(q*float64(len(times)-1))].Seconds()
}

// BenchmarkStart times a new full repository from exec to its first answer, and weighs the last one after ten idle seconds.
func BenchmarkStart(b *testing.B) {
	var (
		times []time.Duration
		last  server
	)
	for b.Loop() {
		if last.Process != nil {
			last.Kill()
		}
		last = plan(b, "R", "--cluster", "C", "--repository")
		began := time.Now()
		last.start()
		times = append(times, time.Since(began))
	}
	plan(b, "A", "--join", last.Listen, "--repository").start()
	time.Sleep(10 * time.Second)
	reportSeconds(b, times)
	b.ReportMetric(last.megabytes(b, "VmRSS"), "MB-idle")
}

// BenchmarkDetection times how long after a kill -9 a full repository calls a member dead, among five.
func BenchmarkDetection(b *testing.B) {
	watcher := threeRepositories(b)[0]
	plan(b, "A", "--join", watcher.Listen).start()
	victim := plan(b, "B", "--join", watcher.Listen)
	var times []time.Duration
	for b.Loop() {
		victim.start()
		check.Eventually(b, "liveness", func() clusqv1.Liveness { return watcher.liveness(victim) }, clusqv1.Liveness_LIVENESS_ALIVE)
		time.Sleep(time.Second + rand.N(time.Second)) // Kill it anywhere in the cycle of probes.
		victim.Kill()
		began := time.Now()
		check.Eventually(b, "liveness", func() clusqv1.Liveness { return watcher.liveness(victim) }, clusqv1.Liveness_LIVENESS_DEAD)
		times = append(times, time.Since(began))
	}
	reportSeconds(b, times)
}

// BenchmarkThroughput carries 100,000 persistent messages of 1 KiB from `clusq put` to `clusq get`,
// on one queue manager and then across a channel. The bodies are random text, which does not compress.
func BenchmarkThroughput(b *testing.B) {
	const count, size = 100_000, 1024
	input := make([]byte, count*(size+1))
	for i := range input {
		if input[i] = byte('!' + rand.IntN('~'-'!')); i%(size+1) == size {
			input[i] = '\n'
		}
	}
	in, out := filepath.Join(b.TempDir(), "in"), filepath.Join(b.TempDir(), "out")
	check.OK(b, os.WriteFile(in, input, 0o600))
	host, sender := pair(b)
	carry := func(from server) time.Duration {
		put, get := command(b, "put", "Q", "--server", from.Listen), command(b, "get", "Q", "--server", host.Listen, "--count", fmt.Sprint(count), "--wait", "30s")
		source, sink := check.Must(os.Open(in))(b), check.Must(os.Create(out))(b)
		defer func() { _, _ = source.Close(), sink.Close() }()
		put.Stdin, get.Stdout = source, sink
		began := time.Now()
		check.OK(b, get.Start())
		check.OK(b, put.Run())
		check.OK(b, get.Wait())
		took := time.Since(began)
		check.Equal(b, "the output equals the input", slices.Equal(check.Must(os.ReadFile(out))(b), input), true)
		return took
	}
	var local, remote []time.Duration
	for b.Loop() {
		local, remote = append(local, carry(host)), append(remote, carry(sender))
	}
	b.ReportMetric(count/quantile(local, 0.5), "msg/s-local")
	b.ReportMetric(count/quantile(remote, 0.5), "msg/s-channel")
	b.ReportMetric(quantile(local, 0.5)/quantile(remote, 0.5), "channel/local")
}
