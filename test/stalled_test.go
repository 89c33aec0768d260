package test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

func withBackoutCounts(messages []client.Message) (all []string) {
	for _, message := range messages {
		all = append(all, fmt.Sprintf("%s/%d", message.Body, message.BackoutCount))
	}
	return all
}

func TestAGetThatIsGivenUpTakesNothing(t *testing.T) {
	t.Parallel()
	ctx, s := t.Context(), plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q) BOTHRESH(1)")
	s.run("a\nb\nc\nd\n", "put", "Q").succeeded(t)
	wire := newTether(s, lasting)
	conn := check.Must(client.Dialer{Reconnect: client.NoReconnect}.Dial(ctx, wire.listener.Addr().String()))(t)
	defer func() { _ = conn.Close() }()
	reader, browser, unit := check.Must(conn.OpenReader(ctx, "Q", client.ReaderOptions{}))(t), check.Must(conn.OpenBrowser(ctx, "Q"))(t), conn.Begin()
	requester := check.Must(conn.NewRequester(ctx, client.RequesterOptions{}))(t)
	awaitHeld := func(count int) {
		t.Helper()
		check.EventuallyContains(t, func() string { return s.mqsc("DISPLAY QSTATUS(Q) UNCOM") }, fmt.Sprintf("UNCOM(%d)", count))
	}
	start := func(call func(context.Context) error) (cancel func(), result <-chan error) {
		ctx, cancel := context.WithCancel(ctx)
		ended := make(chan error, 1)
		go func() { ended <- call(ctx) }()
		return cancel, ended
	}
	get := func(ctx context.Context) error {
		_, err := reader.Get(ctx, unit, client.GetOptions{Max: 2})
		return err
	}
	check.Equal(t, "got", withBackoutCounts(check.Must(reader.Get(ctx, unit, client.GetOptions{}))(t)), []string{"a/0"})

	// No answer comes until release, and the connection must outlive the wait.
	release := wire.holdAnswers()
	cancel, result := start(get)
	awaitHeld(3)
	cancel()
	check.Fails(t, <-result, "canceled")
	awaitHeld(1)

	brief, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	_, err := browser.Next(brief, client.GetOptions{Max: 2})
	check.Fails(t, err, "deadline")

	_, result = start(get)
	awaitHeld(3)
	committed := check.Must(unit.CommitAsync(ctx))(t)
	check.Fails(t, <-result, "2003", "taken nothing")
	release()
	check.OK(t, committed(ctx))
	left := []string{"b/0", "c/0", "d/0"}
	check.Equal(t, "browsed", withBackoutCounts(check.Must(browser.Next(ctx, client.GetOptions{Max: 9}))(t)), left)
	check.Equal(t, "got", withBackoutCounts(check.Must(reader.Get(ctx, unit, client.GetOptions{Max: 9}))(t)), left)
	check.OK(t, unit.Commit(ctx))

	cancel, result = start(func(ctx context.Context) error {
		_, err := requester.Request(ctx, client.Destination{Queue: "Q"}, client.Message{})
		return err
	})
	check.Must(reader.Get(ctx, unit, client.GetOptions{Wait: check.Patience}))(t)
	release = wire.holdAnswers()
	cancel()
	check.Fails(t, <-result, "canceled")

	// More are given up than may wait at once.
	for range 300 {
		brief, cancel := context.WithTimeout(ctx, time.Millisecond)
		check.Fails(t, get(brief), "deadline")
		cancel()
	}
	release()
	check.Fails(t, get(ctx), "2033")
}

const bulkBytes = 1 << 20

// bulkServer has count messages of 1 MiB on Q, and returns the names with which they start.
func bulkServer(t *testing.T, count int) (server, []string) {
	s, names := plan(t, "A").start(), check.Numbered("m", count)
	s.mqsc("DEFINE QLOCAL(Q) DEFPSIST(NO)\nDEFINE QLOCAL(MARK)")
	conn := s.dial()
	for _, name := range names {
		check.Must(conn.PutOne(t.Context(), client.Destination{Queue: "Q"}, client.Message{Body: append([]byte(name), make([]byte, bulkBytes)...)}))(t)
	}
	return s, names
}

func bulkName(body []byte) string { return string(body[:len(body)-bulkBytes]) }

// stalledConsumer speaks the protocol itself, since the Go client always reads.
type stalledConsumer struct {
	t      testing.TB
	conn   *grpc.ClientConn
	stream clusqv1.QueueService_SessionClient
	lastID uint64
}

// stall sends gets to Q and reads none of their answers. It returns once the queue manager has them all.
func stall(s server, gets int) *stalledConsumer {
	c := &stalledConsumer{t: s.t}
	c.conn = check.Must(grpc.NewClient(s.Listen, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10)))(s.t)
	s.t.Cleanup(func() { _ = c.conn.Close() })
	c.stream = check.Must(clusqv1.NewQueueServiceClient(c.conn).Session(s.t.Context()))(s.t)
	c.send(&clusqv1.Call{Kind: &clusqv1.Call_Hello{Hello: &clusqv1.Hello{Protocol: 1}}})
	c.send(&clusqv1.Call{Kind: &clusqv1.Call_Open{Open: &clusqv1.Open{Queue: "Q", Input: true, Handle: 1}}})
	c.receive(2)
	for range gets {
		c.send(&clusqv1.Call{Kind: &clusqv1.Call_Get{Get: &clusqv1.Get{Handle: 1, Unit: 1}}})
	}
	c.send(&clusqv1.Call{Kind: &clusqv1.Call_Put{Put: &clusqv1.Put{Queue: "MARK", Message: &clusqv1.Message{Body: []byte("sent")}}}})
	check.Equal(s.t, "mark", s.run("", "get", "MARK", "--count", "1", "--wait", check.Patience.String()).succeeded(s.t), "sent\n")
	return c
}

func (c *stalledConsumer) send(call *clusqv1.Call) {
	c.lastID++
	call.Id = c.lastID
	check.OK(c.t, c.stream.Send(&clusqv1.SessionRequest{Calls: []*clusqv1.Call{call}}))
}

func (c *stalledConsumer) receive(answers int) (names []string) {
	for answers > 0 {
		for _, answer := range check.Must(c.stream.Recv())(c.t).GetAnswers() {
			if answers--; answer.GetFailure() != nil {
				check.Equal(c.t, "reason", answer.GetFailure().GetReason(), clusqv1.Reason_REASON_NO_MSG_AVAILABLE)
			}
			for _, message := range answer.GetGot().GetMessages() {
				names = append(names, bulkName(message.GetBody()))
			}
		}
	}
	return names
}

func awaitUncommitted(s server, relation string, count int) {
	s.t.Helper()
	check.EventuallyContains(s.t, func() string {
		return s.run(fmt.Sprintf("DISPLAY QSTATUS(Q) WHERE(UNCOM %s %d)", relation, count), "mqsc").stdout
	}, "QUEUE(Q)")
}

// takeRest consumes what stalled consumers have left of count messages, and requires that they hold from least to most.
func takeRest(s server, count, least, most int) (names []string) {
	s.t.Helper()
	ctx := s.t.Context()
	awaitUncommitted(s, "GE", least)
	for batch, err := range check.Must(s.dial().OpenReader(ctx, "Q", client.ReaderOptions{}))(s.t).Consume(ctx, client.GetOptions{}) {
		check.OK(s.t, err)
		names = append(names, bulkName(batch.Messages[0].Body))
		check.OK(s.t, batch.Commit(ctx))
	}
	if held := count - len(names); held < least || held > most {
		s.t.Fatalf("%d messages of 1 MiB are held unread; want %d to %d", held, least, most)
	}
	return names
}

// Beyond its bound a connection may hold one answer, and what gRPC has taken to send: one more here, with room for two.
const slackAnswers = 3

func TestAConsumerThatStopsReadingHoldsLittleAndStallsNobody(t *testing.T) {
	t.Parallel()
	const count, bound = 80, 32
	s, names := bulkServer(t, count)
	stalled := stall(s, count)
	rest := takeRest(s, count, bound, bound+slackAnswers)
	check.Equal(t, "messages", slices.Sorted(slices.Values(append(stalled.receive(count+1), rest...))), names)
}

func TestConsumersThatStopReadingShareOneBound(t *testing.T) {
	t.Parallel()
	const count, consumers, gets, ownBound, sharedBound = 170, 6, 40, 32, 128
	s, _ := bulkServer(t, count)
	var stalled []*stalledConsumer
	for range consumers {
		stalled = append(stalled, stall(s, gets))
	}
	takeRest(s, count, sharedBound, sharedBound+consumers*slackAnswers)

	for _, c := range stalled {
		check.OK(t, c.conn.Close())
	}
	awaitUncommitted(s, "EQ", 0)
	stall(s, gets)
	awaitUncommitted(s, "GE", ownBound) // Those that have gone count no more.
}
