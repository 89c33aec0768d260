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

func fill(s server, count int, persistence client.Persistence) { fillQueue(s, "Q", count, persistence) }

func fillQueue(s server, queue string, count int, persistence client.Persistence) {
	ctx, noise := s.t.Context(), make([]byte, 64<<20)
	check.Must(rand.NewChaCha8([32]byte{}).Read(noise))(s.t)
	writer := check.Must(s.dial().OpenWriter(ctx, queue, client.WriterOptions{StopOnFailure: true}))(s.t)
	var last *client.Pending
	for number := range count {
		at := number * 1024 % len(noise)
		last = check.Must(writer.PutAsync(ctx, client.Message{Body: noise[at : at+1024], CorrelationID: correlation(number), Persistence: persistence}))(s.t)
	}
	check.Must(last.Wait(ctx))(s.t)
}

const (
	timedGets = 1000
	// getRounds are one straight after the fill, and one when compaction has caught up with it.
	getRounds = 2
)

// getTimer times gets with their commits, from the front of a queue and by a random correlation id.
type getTimer struct {
	t               testing.TB
	depth           int
	reader          *client.Reader
	unit            *client.Unit
	front, selected []time.Duration
}

func newGetTimer(s server, depth int) *getTimer {
	conn := s.dial()
	return &getTimer{t: s.t, depth: depth, reader: check.Must(conn.OpenReader(s.t.Context(), "Q", client.ReaderOptions{}))(s.t), unit: conn.Begin()}
}

func (g *getTimer) time(id client.ID) time.Duration {
	began := time.Now()
	check.Must(g.reader.Get(g.t.Context(), g.unit, client.GetOptions{Select: client.Selector{CorrelationID: id}}))(g.t)
	check.OK(g.t, g.unit.Commit(g.t.Context()))
	return time.Since(began)
}

func (g *getTimer) run(gets int) {
	for range gets {
		const fromFront = getRounds * timedGets
		round := len(g.selected) / timedGets
		// The rounds keep far apart, or one would find its messages in the blocks that another has read.
		stride := (g.depth - fromFront) / timedGets
		number := fromFront + len(g.selected)*7919%timedGets*stride + round*stride/getRounds
		g.front = append(g.front, g.time(client.ID{}))
		g.selected = append(g.selected, g.time(correlation(number)))
	}
}

// compareGets gives the two queues turns, so that a change in the machine's speed falls on both.
func compareGets(b *testing.B, when string, shallow, deep *getTimer) {
	const turn = 50
	for range timedGets / turn {
		shallow.run(turn)
		deep.run(turn)
	}
	median := func(times []time.Duration) float64 { return quantile(times[len(times)-timedGets:], 0.5) }
	for _, g := range []*getTimer{shallow, deep} {
		b.Logf("%s, at %d: %.0f us from the front, %.0f us by id", when, g.depth, median(g.front)*1e6, median(g.selected)*1e6)
	}
	b.ReportMetric(median(deep.front)/median(shallow.front), "get-ratio-"+when)
	b.ReportMetric(median(deep.selected)/median(shallow.selected), "selected-ratio-"+when)
}

// settle waits for a second in which the process does next to nothing, and returns how long it was busy before that.
func (s server) settle(b *testing.B) (busy time.Duration) {
	for ; ; busy += time.Second {
		before := s.cpu(b)
		if time.Sleep(time.Second); s.cpu(b)-before < 50*time.Millisecond {
			return busy
		}
	}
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
			filled := func(s server, depth int) *getTimer {
				s.mqsc("DEFINE QLOCAL(Q) MAXDEPTH(999999999)")
				fill(s, depth, persistence)
				return newGetTimer(s, depth)
			}
			few, many := filled(shallow, 5000), filled(deep, *deepQueue)
			compareGets(b, "filled", few, many)
			b.ReportMetric(deep.settle(b).Seconds(), "s-settling")
			compareGets(b, "settled", few, many)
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
