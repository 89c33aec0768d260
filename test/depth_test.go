package test

import (
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

var deepQueue = flag.Int("depth", 5_000_000, "how many messages BenchmarkDepth queues")

func (s server) dial() *client.Conn {
	conn := check.Must(client.Dialer{Reconnect: client.NoReconnect}.Dial(s.t.Context(), s.Listen))(s.t)
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func correlation(number int) (id client.ID) {
	copy(id[:], fmt.Sprintf("%x", rand.New(rand.NewPCG(uint64(number), 0)).Uint64()))
	return id
}

func fill(s server, count int, persistence client.Persistence) {
	ctx, noise := s.t.Context(), make([]byte, 64<<20)
	check.Must(rand.NewChaCha8([32]byte{}).Read(noise))(s.t)
	writer := check.Must(s.dial().OpenWriter(ctx, "Q", client.WriterOptions{StopOnFailure: true}))(s.t)
	var last *client.Pending
	for number := range count {
		at := number * 1024 % len(noise)
		last = check.Must(writer.PutAsync(ctx, client.Message{Body: noise[at : at+1024], CorrelationID: correlation(number), Persistence: persistence}))(s.t)
	}
	check.Must(last.Wait(ctx))(s.t)
}

// timeGets returns the median time of a get and its commit, from the front and by a random correlation id.
func timeGets(s server, depth int) (front, selected float64) {
	const gets = 1000
	ctx, conn := s.t.Context(), s.dial()
	reader, unit := check.Must(conn.OpenReader(ctx, "Q", client.ReaderOptions{}))(s.t), conn.Begin()
	var times [2][]time.Duration
	for i := range gets {
		for kind, id := range []client.ID{{}, correlation(gets + (i*7919%gets)*((depth-gets)/gets))} {
			began := time.Now()
			check.Must(reader.Get(ctx, unit, client.GetOptions{Select: client.Selector{CorrelationID: id}}))(s.t)
			check.OK(s.t, unit.Commit(ctx))
			times[kind] = append(times[kind], time.Since(began))
		}
	}
	return quantile(times[0], 0.5), quantile(times[1], 0.5)
}

func (s server) diskMegabytes() (total float64) {
	_ = filepath.WalkDir(s.Data(), func(_ string, entry fs.DirEntry, err error) error { // Files come and go meanwhile.
		if err == nil {
			if info, err := entry.Info(); err == nil {
				total += float64(info.Size()) / 1e6
			}
		}
		return nil
	})
	return total
}

// BenchmarkDepth compares a queue of millions of 1 KiB messages, each with its own correlation id, with one of 5,000.
func BenchmarkDepth(b *testing.B) {
	for name, persistence := range map[string]client.Persistence{"persistent": client.Persistent, "non-persistent": client.NonPersistent} {
		b.Run(name, func(b *testing.B) {
			shallow, deep := plan(b, "SHALLOW").start(), plan(b, "DEEP").start()
			for s, depth := range map[server]int{shallow: 5000, deep: *deepQueue} {
				s.mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999)")
				fill(s, depth, persistence)
			}
			front, selected := timeGets(shallow, 5000)
			b.Logf("at 5,000: %.0f and %.0f us", front*1e6, selected*1e6)
			deepFront, deepSelected := timeGets(deep, *deepQueue)
			b.Logf("at %d: %.0f and %.0f us", *deepQueue, deepFront*1e6, deepSelected*1e6)
			b.ReportMetric(deepFront/front, "get-ratio")
			b.ReportMetric(deepSelected/selected, "selected-ratio")
			b.ReportMetric(deep.megabytes(b, "VmHWM"), "MB-peak")
			b.ReportMetric(deep.diskMegabytes(), "MB-disk-full")
			deep.Kill()
			began := time.Now()
			deep.start()
			b.ReportMetric(time.Since(began).Seconds(), "s-restart")
			check.OK(b, command(b, "get", "Q", "--server", deep.Listen).Run())
			b.ReportMetric(deep.megabytes(b, "VmHWM"), "MB-peak-draining")
			time.Sleep(15 * time.Second)
			b.ReportMetric(deep.diskMegabytes(), "MB-disk-drained")
		})
	}
}

// BenchmarkBreadth has 2,000 connections at once, which use 10,000 queues.
func BenchmarkBreadth(b *testing.B) {
	const queues, connections = 10_000, 2000
	s := plan(b, "A").start()
	var script strings.Builder
	for i := range queues {
		fmt.Fprintf(&script, "DEFINE QLOCAL(Q%d)\n", i)
	}
	s.mqsc(script.String())
	began, results := time.Now(), make(chan error)
	for c := range connections {
		conn := s.dial()
		go func() {
			var err error
			for q := c; q < queues && err == nil; q += connections {
				var reader *client.Reader
				queue, unit := fmt.Sprint("Q", q), conn.Begin()
				if _, err = conn.PutOne(b.Context(), client.Destination{Queue: queue}, client.Message{Body: []byte(queue)}); err == nil {
					reader, err = conn.OpenReader(b.Context(), queue, client.ReaderOptions{})
				}
				if err == nil {
					_, err = reader.Get(b.Context(), unit, client.GetOptions{})
				}
				if err == nil {
					err = unit.Commit(b.Context())
				}
			}
			results <- err
		}()
	}
	for range connections {
		check.OK(b, <-results)
	}
	b.ReportMetric(time.Since(began).Seconds(), "s-traffic")
	b.ReportMetric(s.megabytes(b, "VmHWM"), "MB-peak")
	s.Kill()
	began = time.Now()
	s.start()
	b.ReportMetric(time.Since(began).Seconds(), "s-restart")
}
