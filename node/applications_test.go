package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

// cable carries a client's connections to a member, and can be pulled out.
type cable struct {
	net.Listener
	mu     sync.Mutex
	to     string // Empty while it is out.
	conns  []net.Conn
	silent bool // Answers are dropped.
}

func newCable(to *member) *cable {
	c := &cable{Listener: check.Must(net.Listen("tcp", "127.0.0.1:0"))(to.t), to: to.address()}
	to.t.Cleanup(func() {
		_ = c.Close()
		c.plug("")
	})
	go func() {
		for near, err := c.Accept(); err == nil; near, err = c.Accept() {
			c.carry(near)
		}
	}()
	return c
}

func (c *cable) carry(near net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	far, err := net.Dial("tcp", c.to)
	if err != nil {
		_ = near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	go func() { _, _ = io.Copy(far, near) }()
	go func() {
		_, _ = io.Copy(answers{c, near}, far)
		_ = near.Close()
	}()
}

type answers struct {
	*cable
	near net.Conn
}

func (a answers) Write(data []byte) (int, error) {
	a.mu.Lock()
	silent := a.silent
	a.mu.Unlock()
	if silent {
		return len(data), nil
	}
	return a.near.Write(data)
}

func (c *cable) dropAnswers() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.silent = true
}

// plug ends what it carries, and leads new connections to an address.
func (c *cable) plug(to string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		_ = conn.Close()
	}
	c.to, c.conns, c.silent = to, nil, false
}

func (c *cable) dial(t *testing.T, reconnect time.Duration, others ...string) *client.Conn {
	conn := check.Must(client.Dialer{Reconnect: reconnect}.Dial(t.Context(), strings.Join(append([]string{c.Addr().String()}, others...), ",")))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// relay moves count messages from IN to OUT, a few to each unit of work.
func relay(ctx context.Context, conn *client.Conn, count int) error {
	reader, err := conn.OpenReader(ctx, "IN", client.ReaderOptions{})
	for unit := conn.Begin(); count > 0 && err == nil; {
		var messages []client.Message
		messages, err = reader.Get(ctx, unit, client.GetOptions{Max: 20, Wait: check.Patience})
		for _, message := range messages {
			if err == nil {
				_, err = unit.PutOne(ctx, client.Destination{Queue: "OUT"}, message)
			}
		}
		if err == nil {
			err = unit.Commit(ctx)
		}
		if err == nil {
			count -= len(messages)
		} else if errors.Is(err, client.ErrBackedOut) {
			err = unit.Backout(ctx)
		}
	}
	return err
}

func TestClientsLoseAndRepeatNothingThroughCutsAndCrashes(t *testing.T) {
	all := newLab(t).cluster("FAR", "A")
	far, a := all[0], all[1]
	a.run("DEFINE QLOCAL(IN) MAXDEPTH(100000)")
	host("OUT", far)
	wire, bodies := newCable(a), check.Numbered("m", 6000)
	producer := check.Must(wire.dial(t, 0).OpenWriter(t.Context(), "IN", client.WriterOptions{}))(t)
	worker, results := wire.dial(t, 0), make(chan error, 2)
	go func() { results <- relay(t.Context(), worker, len(bodies)) }()
	go func() {
		var err error
		for some := range slices.Chunk(bodies, 15) {
			_, failure := putAll(t.Context(), producer, some...)
			err = errors.Join(err, failure)
		}
		results <- err
	}()
	random := rand.New(rand.NewPCG(1, 0))
	for fault := 0; fault < 24; fault++ {
		check.Eventually(t, "progress", func() bool { return int(far.status().GetQueues()[0].GetDepth()) >= fault*200 || len(results) > 0 }, true)
		wire.dropAnswers()
		a.run("PING QMGR") // Calls go on being carried out meanwhile.
		if wire.plug(""); random.IntN(4) == 0 {
			a.losePower()
			a.start()
		}
		wire.plug(a.address())
	}
	check.OK(t, errors.Join(<-results, <-results))
	far.expect("OUT", bodies...)
	a.awaitSent()
	a.awaitDepth("IN", 0)
	far.awaitDepth("OUT", 0)
}

func TestHandlesKeepTheirBindings(t *testing.T) {
	all := newLab(t).cluster("S1 S2", "A B")
	host("Q", all[2], all[3])
	wire := newCable(all[0])
	conn := wire.dial(t, 0, all[1].address())
	bound := check.Must(conn.OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	grouped := check.Must(conn.OpenWriter(t.Context(), "Q", client.WriterOptions{Binding: client.BindOnGroup}))(t)
	temporary := check.Must(conn.OpenReader(t.Context(), "SYSTEM.DEFAULT.MODEL.QUEUE", client.ReaderOptions{}))(t)
	hosts := func() (names string) {
		for _, group := range []byte{1, 2, 2} {
			names += check.Must(bound.Put(t.Context(), client.Message{}))(t).Manager + check.Must(grouped.Put(t.Context(), client.Message{GroupID: client.ID{group}}))(t).Manager
		}
		return names
	}
	want := hosts()
	wire.plug(all[0].address())
	check.Equal(t, "hosts after a cut", hosts(), want)
	all[0].stop()
	check.Equal(t, "hosts from another queue manager", hosts()+conn.Manager(), want+"S2")
	all[1].awaitDepth(temporary.Name(), 0)
}

func TestAnOutcomeThatNobodyCanTellIsReportedAsUnknown(t *testing.T) {
	l := newLab(t)
	a, b := l.start("A"), l.start("B")
	a.run("DEFINE QLOCAL(Q)")
	b.run("DEFINE QLOCAL(Q)")
	wire := newCable(a)
	writer := check.Must(wire.dial(t, 200*time.Millisecond, b.address()).OpenWriter(t.Context(), "Q", client.WriterOptions{}))(t)
	wire.dropAnswers()
	pending := check.Must(writer.PutAsync(t.Context(), client.Message{}))(t)
	a.awaitDepth("Q", 1)
	wire.plug("")
	_, err := pending.Wait(t.Context())
	check.Equal(t, fmt.Sprint("unknown: ", err), errors.Is(err, client.ErrOutcomeUnknown), true)
	check.Equal(t, "the next put", check.Must(writer.Put(t.Context(), client.Message{}))(t).Manager, "B")
	b.awaitDepth("Q", 1)

	b.stop()
	_, err = writer.Put(t.Context(), client.Message{})
	check.Equal(t, fmt.Sprint("failed: ", err), errors.Is(err, client.ErrReconnectFailed) && !errors.Is(err, client.ErrOutcomeUnknown), true)
}

func TestReportsAndEventsAcrossTheCluster(t *testing.T) {
	all := newLab(t).cluster("A", "S")
	a, s := all[0], all[1]
	host("Q", a)
	s.run("DEFINE QLOCAL(REPORTS)")
	a.run("ALTER QMGR CHLEV(ENABLED)")
	send := func(to client.Destination, lifetime time.Duration) client.Feedback {
		reports := client.Reports{Arrival: client.WithoutData, Expiry: client.WithoutData, Exception: client.WithoutData}
		receipt := check.Must(s.conn.PutOne(t.Context(), to, client.Message{ReplyToQueue: "REPORTS", Reports: reports, Lifetime: lifetime}))(t)
		report := s.receive("REPORTS", 1)[0]
		check.Equal(t, "correlation id", report.CorrelationID, receipt.ID)
		return report.Feedback
	}
	check.Equal(t, "arrival", send(client.Destination{Queue: "Q"}, 0), client.Arrived)
	check.Equal(t, "exception", send(client.Destination{Queue: "NONE", Manager: "A"}, 0), 2085)
	s.awaitSent()
	s.run("STOP CHANNEL(TO.A)")
	check.Equal(t, "expiry on the transmission queue", send(client.Destination{Queue: "Q"}, time.Millisecond), client.Expired)
	s.awaitSent()
	check.EventuallyContains(t, func() string {
		return strings.Join(a.show("QLOCAL(SYSTEM.ADMIN.CHANNEL.EVENT) WHERE(CURDEPTH GE 2)", "QUEUE"), "")
	}, "EVENT")
	check.Contains(t, strings.Join(a.drain("SYSTEM.ADMIN.CHANNEL.EVENT"), "\n"), `"CHANNEL_STARTED"`, `"channel":"TO.S"`, `"CHANNEL_STOPPED"`)
}
