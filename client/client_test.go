package client_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/node"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

type bench struct {
	t    *testing.T
	node *node.Node
	data string
	conn *client.Conn
}

// start gives a queue manager with the queue Q.
func start(t *testing.T, commands ...string) bench {
	t.Parallel()
	b := bench{t: t, data: t.TempDir()}
	b.restart()
	b.conn = b.dial()
	b.run(append([]string{"DEFINE QLOCAL(Q) MAXDEPTH(100000)"}, commands...)...)
	return b
}

func (b *bench) restart() {
	if b.node != nil {
		check.OK(b.t, b.node.Close())
	}
	n := check.Must(node.Start(b.t.Context(), node.Config{Name: "A", Data: b.data, Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))(b.t)
	b.t.Cleanup(func() { check.OK(b.t, n.Close()) })
	b.node = n
}

func (b bench) dial() *client.Conn {
	conn := check.Must(client.Dialer{Reconnect: client.NoReconnect}.Dial(b.t.Context(), b.node.Address()))(b.t)
	b.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (b bench) run(commands ...string) {
	b.t.Helper()
	for _, command := range commands {
		check.Equal(b.t, command, check.Must(b.conn.Command(b.t.Context(), command))(b.t).GetOutcome(), clusqv1.Outcome_OUTCOME_DONE)
	}
}

func (b bench) writer() *client.Writer {
	return check.Must(b.conn.OpenWriter(b.t.Context(), "Q", client.WriterOptions{}))(b.t)
}

func (b bench) put(bodies ...string) {
	writer := b.writer()
	for _, body := range bodies {
		check.Must(writer.Put(b.t.Context(), client.Message{Body: []byte(body)}))(b.t)
	}
}

func (b bench) reader(conn *client.Conn) *client.Reader {
	return check.Must(conn.OpenReader(b.t.Context(), "Q", client.ReaderOptions{}))(b.t)
}

func (b bench) get(reader *client.Reader, unit *client.Unit, limit int) (bodies []string) {
	b.t.Helper()
	for _, message := range check.Must(reader.Get(b.t.Context(), unit, client.GetOptions{Max: limit, Wait: check.Patience}))(b.t) {
		bodies = append(bodies, string(message.Body))
	}
	return bodies
}

func is(t *testing.T, err error, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestUnitsOfWork(t *testing.T) {
	b := start(t)
	b.put("1", "2", "3", "4")
	reader, first, second := b.reader(b.conn), b.conn.Begin(), b.conn.Begin()
	check.Equal(t, "first unit", b.get(reader, first, 2), []string{"1", "2"})
	check.Equal(t, "second unit", b.get(reader, second, 1), []string{"3"})
	check.OK(t, first.Backout(t.Context()))
	check.OK(t, second.Commit(t.Context()))

	dying := b.dial()
	check.Equal(t, "after the backout", b.get(b.reader(dying), dying.Begin(), 9), []string{"1", "2", "4"})
	_, err := reader.Get(t.Context(), first, client.GetOptions{})
	is(t, err, client.ErrNoMessage)
	check.OK(t, dying.Close())
	check.Equal(t, "after its connection ended", b.get(reader, first, 9), []string{"1", "2", "4"})
	_, err = reader.Get(t.Context(), dying.Begin(), client.GetOptions{})
	check.Fails(t, err, "2046", "same connection")
}

func TestPriorityExpiryAndBrowsing(t *testing.T) {
	b := start(t, "ALTER QLOCAL(Q) DEFPRTY(5) DEFPSIST(NO)")
	for _, m := range []client.Message{{Body: []byte("low"), Priority: new(0)}, {Body: []byte("default")}, {Lifetime: time.Nanosecond, Priority: new(9)}} {
		check.Must(b.writer().Put(t.Context(), m))(t)
	}
	check.Eventually(t, "browsed", func() (seen []string) {
		for _, m := range check.Must(check.Must(b.conn.OpenBrowser(t.Context(), "Q"))(t).Next(t.Context(), client.GetOptions{Max: 9}))(t) {
			seen = append(seen, fmt.Sprintf("%s %d %v", m.Body, *m.Priority, m.Persistence == client.Persistent))
		}
		return seen
	}, []string{"default 5 false", "low 0 false"})
	check.Equal(t, "got", b.get(b.reader(b.conn), b.conn.Begin(), 9), []string{"default", "low"})
}

func TestAWaitingGetEnds(t *testing.T) {
	b := start(t)
	reader := b.reader(b.conn)
	wait := func(ctx context.Context, interrupt func()) error {
		ended := make(chan error)
		go func() {
			_, err := reader.Get(ctx, b.conn.Begin(), client.GetOptions{Wait: time.Hour})
			ended <- err
		}()
		b.run("PING QMGR")
		interrupt()
		return <-ended
	}
	check.OK(t, wait(t.Context(), func() { b.put("x") }))
	ctx, cancel := context.WithCancel(t.Context())
	is(t, wait(ctx, cancel), context.Canceled)
	is(t, wait(t.Context(), func() { b.run("ALTER QLOCAL(Q) GET(DISABLED)") }), client.Reason(2016))
	b.run("ALTER QLOCAL(Q) GET(ENABLED)")
	is(t, wait(t.Context(), func() { check.OK(t, b.node.Close()) }), client.ErrManagerStopping)
}

func TestLimitsGiveTheirReasonsAndSpareTheConnection(t *testing.T) {
	b := start(t, "ALTER QLOCAL(Q) MAXDEPTH(3)", "ALTER QMGR MAXHANDS(3) MAXUMSGS(2)")
	b.put("1", "2", "3")
	writer, reader, unit := b.writer(), b.reader(b.conn), b.conn.Begin()
	for want, message := range map[client.Reason]client.Message{
		client.ErrQueueFull: {}, 2026: {ReplyToQueue: "\xff"}, 2031: {Body: make([]byte, client.MaxBodyBytes+1)},
		2478: {Properties: map[string]client.Property{"k": client.TextProperty(string(make([]byte, 1<<20)))}},
	} {
		_, err := writer.Put(t.Context(), message)
		is(t, err, want)
	}
	_, err := b.conn.OpenBrowser(t.Context(), "Q")
	check.Fails(t, err, "2017", "MAXHANDS")
	_, err = b.dial().OpenWriter(t.Context(), "SYSTEM.CLUSTER.TRANSMIT.QUEUE", client.WriterOptions{})
	check.Fails(t, err, "2045", "transmission queue")
	check.Equal(t, "got", b.get(reader, unit, 9), []string{"1", "2"})
	_, err = reader.Get(t.Context(), unit, client.GetOptions{})
	check.Fails(t, err, "2024", "MAXUMSGS")
	check.Equal(t, "deleting it", check.Must(b.conn.Command(t.Context(), "DELETE QLOCAL(Q) PURGE"))(t).GetReason(), clusqv1.Reason_REASON_OBJECT_IN_USE)
	check.OK(t, writer.Close(t.Context()))
	_, err = writer.Put(t.Context(), client.Message{})
	is(t, err, client.Reason(2019))
}

func TestManyGoroutinesShareAConnection(t *testing.T) {
	b := start(t)
	const workers, each = 8, 200
	var (
		all       sync.WaitGroup
		got, want [workers][]string
	)
	writer, reader := b.writer(), b.reader(b.conn)
	for i := range workers {
		want[i] = check.Numbered(fmt.Sprint(i, "-"), each)
		all.Go(func() {
			for _, body := range want[i] {
				if _, err := writer.PutAsync(t.Context(), client.Message{Body: []byte(body)}); err != nil {
					t.Error(err)
				}
			}
		})
		all.Go(func() {
			for unit := b.conn.Begin(); len(got[i]) < each; {
				got[i] = append(got[i], b.get(reader, unit, min(7, each-len(got[i])))...)
				check.OK(t, unit.Commit(t.Context()))
			}
		})
	}
	all.Wait()
	check.Equal(t, "messages", slices.Sorted(slices.Values(slices.Concat(got[:]...))), slices.Concat(want[:]...))
}

func TestDialSaysWhatIsThere(t *testing.T) {
	silent := check.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := client.Dial(ctx, silent.Addr().String())
	is(t, err, client.ErrManagerNotAvailable)
	check.OK(t, silent.Close())
	_, err = client.Dial(t.Context(), "localhost")
	check.Fails(t, err, "2059 MQRC_Q_MGR_NOT_AVAILABLE", "HOST:PORT")
}
