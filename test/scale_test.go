//go:build unix

package test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/transport/gossip"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/repository"
	"github.com/clusq/clusq/transport"
)

const queuesEach = 10

// partial is the real repository code of one member, with its own port, and no disk or queues.
type partial struct {
	transport.Dialer
	port      *transport.Port
	directory *repository.Directory
	// heard is told whenever a record of the queue HOT reaches the cache.
	heard atomic.Pointer[func()]
}

func (p *partial) Endpoint(name string) net.Listener           { return p.port.Endpoint(name) }
func (*partial) Explain(err error) string                      { return transport.Explain(err) }
func (*partial) Load(string, func(string, []byte) error) error { return nil }

func (p *partial) Save(changes map[string][]byte) <-chan struct{} {
	for key := range changes {
		if heard := p.heard.Load(); heard != nil && strings.HasSuffix(key, "\x00HOT") {
			(*heard)()
		}
	}
	synced := make(chan struct{})
	close(synced)
	return synced
}

func startPartial(b *testing.B, number int, seed string) *partial {
	name := fmt.Sprint("M", number)
	p := &partial{port: check.Must(transport.Listen("127.0.0.1:0"))(b)}
	p.directory = check.Must(repository.Open(repository.Config{
		Name: name, QMID: name + "_2026-01-01_00.00.00_XXXXXXXX", Advertise: p.port.Address(), Dir: b.TempDir(), Store: p, Network: p,
		OnMember: func(string) {}, InUse: func(string) bool { return false }, Log: slog.New(slog.DiscardHandler), Fatal: func(err error) { panic(err) },
	}))(b)
	p.directory.Register(p.port.Services(nil))
	p.port.Serve(transport.Door{})
	b.Cleanup(func() {
		check.OK(b, p.directory.Close())
		p.port.Close()
	})
	part := repository.Part{Seeds: []string{seed}, Queues: map[string]*peerv1.Queue{}, Receivers: []*peerv1.Receiver{{Channel: "TO." + name, Addresses: []string{p.port.Address()}}}}
	for i := range queuesEach {
		queue := fmt.Sprint("APPLICATION.QUEUE.", number*queuesEach+i)
		part.Queues[queue] = &peerv1.Queue{Name: queue, Type: "QLOCAL", Attributes: []object.Value{object.Text(object.DefaultBinding, "NOTFIXED")}}
	}
	check.OK(b, p.directory.Declare(map[string]repository.Part{"C": part}))
	return p
}

// holdChannel opens the idle channel that each real member keeps to the repository that it has joined.
func (p *partial) holdChannel(b *testing.B, number int, to server, qmid string) {
	conn := check.Must(p.Dial(b.Context(), to.Listen))(b)
	b.Cleanup(func() { _ = conn.Close() })
	stream := check.Must(peerv1.NewChannelServiceClient(conn).Transfer(b.Context()))(b)
	name := fmt.Sprint("M", number)
	check.OK(b, stream.Send(&peerv1.TransferRequest{Kind: &peerv1.TransferRequest_Offer{
		Offer: &peerv1.Offer{Protocol: 1, Channel: "TO." + to.Name, SenderName: name, SenderQmid: name, ReceiverQmid: qmid},
	}}))
	check.Must(stream.Recv())(b)
}

func count(partials []*partial, condition func(*clusqv1.ClusterStatus) bool) func() int {
	return func() (n int) {
		for _, p := range partials {
			if condition(p.directory.Reports()[0].Status) {
				n++
			}
		}
		return n
	}
}

func attachedTo(s server, partials []*partial) int {
	return count(partials, func(c *clusqv1.ClusterStatus) bool { return c.GetAttachedTo() == s.Name })()
}

// BenchmarkScale runs three full repositories as processes, and the partial ones in this process.
// All join at once through the first, which is also the leader, and is the one that is lost.
// Each hosts ten queues and follows ten others, and all follow the queue HOT.
func BenchmarkScale(b *testing.B) {
	for _, members := range []int{100, 300, 1000} {
		b.Run(fmt.Sprint("members=", members), func(b *testing.B) {
			full := threeRepositories(b)
			full[1].mqsc("DEFINE QLOCAL(HOT) CLUSTER(C)")
			empty := full[0].megabytes(b, "VmRSS")
			cpu := func() time.Duration { return full[0].cpu(b) + full[1].cpu(b) + full[2].cpu(b) }
			partials := join(b, full[0], members)

			const changes = 100
			before := cpu()
			delays := spreadChanges(full[1], partials, changes)
			b.ReportMetric(float64((cpu()-before).Milliseconds())/changes, "ms-cpu/change")
			b.ReportMetric(quantile(delays, 0.5), "s-change-p50")
			b.ReportMetric(quantile(delays, 0.99), "s-change-p99")
			peak := full[0].megabytes(b, "VmHWM")
			b.ReportMetric(peak-empty, "MB-growth")

			b.ReportMetric(lose(b, full[0], partials, os.Kill), "s-reattach-kill")
			full[0].start()
			check.Eventually(b, "quorum", func() bool { return full[0].status().GetClusters()[0].GetQuorum() }, true)
			busiest := slices.MaxFunc(full, func(x, y server) int { return attachedTo(x, partials) - attachedTo(y, partials) })
			b.ReportMetric(lose(b, busiest, partials, syscall.SIGSTOP), "s-reattach-freeze")
			b.ReportMetric(max(peak, full[0].megabytes(b, "VmHWM"), full[1].megabytes(b, "VmHWM"), full[2].megabytes(b, "VmHWM")), "MB-peak")
		})
	}
}

func join(b *testing.B, through server, members int) []*partial {
	began := time.Now()
	partials := make([]*partial, members)
	for i := range partials {
		partials[i] = startPartial(b, i, through.Listen)
	}
	check.Eventually(b, "members and provisional records", func() [2]int {
		cluster := through.status().GetClusters()[0]
		return [2]int{len(cluster.GetMembers()), int(cluster.GetProvisionalRecords())}
	}, [2]int{members + 3, 0})
	b.ReportMetric(time.Since(began).Seconds(), "s-join")
	qmid := through.status().GetQmid()
	for i, p := range partials {
		p.holdChannel(b, i, through, qmid)
	}
	var lookups sync.WaitGroup
	for some := range slices.Chunk(partials, members/20) {
		lookups.Go(func() {
			for _, p := range some {
				for i := range 1 + queuesEach {
					queue := fmt.Sprint("APPLICATION.QUEUE.", rand.IntN(members*queuesEach))
					if i == 0 {
						queue = "HOT"
					}
					if found, err := p.directory.FindQueue(b.Context(), queue); len(found.Records) != 1 {
						b.Errorf("%s has %d instances: %v", queue, len(found.Records), err)
					}
				}
			}
		})
	}
	lookups.Wait()
	return partials
}

// spreadChanges returns, for each change and subscriber, the time from the start of `clusq mqsc` to the cache.
func spreadChanges(owner server, partials []*partial, changes int) (delays []time.Duration) {
	arrivals := make(chan time.Time, 2*len(partials))
	heard := func() { arrivals <- time.Now() }
	for _, p := range partials {
		p.heard.Store(&heard)
		defer p.heard.Store(nil)
	}
	for change := range changes {
		began := time.Now()
		owner.mqsc(fmt.Sprintf("ALTER QLOCAL(HOT) DESCR('%d')", change))
		for range partials {
			delays = append(delays, (<-arrivals).Sub(began))
		}
	}
	return delays
}

// lose returns the seconds until all are fed by another repository, which has quorum.
func lose(b *testing.B, victim server, partials []*partial, signal os.Signal) float64 {
	b.Logf("%d of %d are attached to %s", attachedTo(victim, partials), len(partials), victim.Name)
	began := time.Now()
	check.OK(b, check.Must(os.FindProcess(victim.PID()))(b).Signal(signal))
	check.Eventually(b, "reattached", count(partials, func(c *clusqv1.ClusterStatus) bool {
		return c.GetQuorum() && c.GetAttachedTo() != victim.Name && c.GetLeader() != victim.Name
	}), len(partials))
	return time.Since(began).Seconds()
}

func loopbackBytes(b *testing.B) float64 {
	_, counters, _ := strings.Cut(procFile(b, "/proc/net/dev"), " lo:")
	return check.Must(strconv.ParseFloat(strings.Fields(counters)[0], 64))(b)
}

type gossiper struct {
	*gossip.Gossip
	qmid string
	port *transport.Port
	dead atomic.Bool
}

// BenchmarkGossip runs real memberlist nodes in this process, over loopback, whose counters give
// the traffic: run it on an otherwise quiet machine. Each iteration silences one node.
func BenchmarkGossip(b *testing.B) {
	for _, size := range []int{10, 100} {
		b.Run(fmt.Sprint("members=", size), func(b *testing.B) {
			nodes := startGossip(b, size)
			const watched = 30 * time.Second
			time.Sleep(watched / 3)
			before := loopbackBytes(b)
			time.Sleep(watched)
			traffic := (loopbackBytes(b) - before) / watched.Seconds() / float64(size)
			var first, last []time.Duration
			for b.Loop() {
				victim := nodes[len(nodes)-1]
				nodes = nodes[:len(nodes)-1]
				victim.dead.Store(true)
				victim.port.Close()
				began := time.Now()
				var times []time.Duration
				for _, node := range nodes {
					check.Eventually(b, "liveness", func() clusqv1.Liveness {
						liveness, _ := node.Liveness(victim.qmid)
						return liveness
					}, clusqv1.Liveness_LIVENESS_DEAD)
					_, since := node.Liveness(victim.qmid)
					times = append(times, since.Sub(began))
				}
				first, last = append(first, slices.Min(times)), append(last, slices.Max(times))
			}
			b.ReportMetric(traffic, "B/s/member")
			b.ReportMetric(quantile(first, 0.5), "s-first-median")
			b.ReportMetric(quantile(last, 0.5), "s-all-median")
			b.ReportMetric(quantile(last, 1), "s-all-worst")
		})
	}
}

func startGossip(b *testing.B, size int) []*gossiper {
	nodes := make([]*gossiper, size)
	for i := range nodes {
		node := &gossiper{qmid: fmt.Sprintf("MEMBER%d_2026-01-01_00.00.00_XXXXXXXX", i), port: check.Must(transport.Listen("127.0.0.1:0"))(b)}
		nodes[i] = node
		roster := gossip.Roster{Own: node.port.Address(), Others: map[string][]string{}}
		for _, repository := range nodes[:min(i, 3)] {
			roster.Others[repository.qmid] = []string{repository.port.Address()}
		}
		node.port.Serve(transport.Door{})
		node.Gossip = gossip.Start(gossip.Config{
			Name: fmt.Sprint("MEMBER", i), QMID: node.qmid, Profile: gossip.LAN, Port: node.port, Log: slog.New(slog.DiscardHandler), OnAlive: func(string) {},
			Dialer: transport.Dialer{DialTCP: node.dial}, Rosters: func() map[string]gossip.Roster { return map[string]gossip.Roster{"C": roster} },
		})
	}
	b.Cleanup(func() {
		var closing sync.WaitGroup
		for _, node := range nodes {
			closing.Go(func() {
				node.Close()
				node.port.Close()
			})
		}
		closing.Wait()
	})
	check.Eventually(b, "pairs that have not met", func() (strangers int) {
		for _, node := range nodes {
			for _, other := range nodes {
				if liveness, _ := node.Liveness(other.qmid); liveness != clusqv1.Liveness_LIVENESS_ALIVE {
					strangers++
				}
			}
		}
		return strangers
	}, 0)
	return nodes
}

func (g *gossiper) dial(ctx context.Context, address string) (net.Conn, error) {
	if g.dead.Load() {
		return nil, net.ErrClosed
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
