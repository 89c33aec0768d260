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
	requester := check.Must(conn.NewRequester(ctx, ""))(t)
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

func TestAConsumerThatStopsReadingHoldsLittleAndStallsNobody(t *testing.T) {
	t.Parallel()
	// It may hold 32 MiB and one answer, and what gRPC has taken to send: one answer here, with room for two.
	const count, bodyBytes, least, most = 80, 1 << 20, 32, 35
	ctx, s := t.Context(), plan(t, "A").start()
	s.mqsc("DEFINE QLOCAL(Q) DEFPSIST(NO)\nDEFINE QLOCAL(MARK)")
	other, names := s.dial(), check.Numbered("m", count)
	for _, name := range names {
		check.Must(other.PutOne(ctx, client.Destination{Queue: "Q"}, client.Message{Body: append([]byte(name), make([]byte, bodyBytes)...)}))(t)
	}
	nameOf := func(body []byte) string { return string(body[:len(body)-bodyBytes]) }

	// The Go client always reads, so this one speaks the protocol itself.
	conn := check.Must(grpc.NewClient(s.Listen, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10)))(t)
	defer func() { _ = conn.Close() }()
	stream, lastID := check.Must(clusqv1.NewQueueServiceClient(conn).Session(ctx))(t), uint64(0)
	send := func(call *clusqv1.Call) {
		lastID++
		call.Id = lastID
		check.OK(t, stream.Send(&clusqv1.SessionRequest{Calls: []*clusqv1.Call{call}}))
	}
	var taken []string
	receive := func(answers int) {
		for answers > 0 {
			for _, answer := range check.Must(stream.Recv())(t).GetAnswers() {
				if answers--; answer.GetFailure() != nil {
					check.Equal(t, "reason", answer.GetFailure().GetReason(), clusqv1.Reason_REASON_NO_MSG_AVAILABLE)
				}
				for _, message := range answer.GetGot().GetMessages() {
					taken = append(taken, nameOf(message.GetBody()))
				}
			}
		}
	}
	send(&clusqv1.Call{Kind: &clusqv1.Call_Hello{Hello: &clusqv1.Hello{Protocol: 1}}})
	send(&clusqv1.Call{Kind: &clusqv1.Call_Open{Open: &clusqv1.Open{Queue: "Q", Input: true, Handle: 1}}})
	receive(2)
	for range count {
		send(&clusqv1.Call{Kind: &clusqv1.Call_Get{Get: &clusqv1.Get{Handle: 1, Unit: 1}}})
	}
	send(&clusqv1.Call{Kind: &clusqv1.Call_Put{Put: &clusqv1.Put{Queue: "MARK", Message: &clusqv1.Message{}}}})
	check.EventuallyContains(t, func() string { return s.mqsc("DISPLAY QLOCAL(MARK) CURDEPTH") }, "CURDEPTH(1)")
	check.EventuallyContains(t, func() string {
		return s.run(fmt.Sprintf("DISPLAY QSTATUS(Q) WHERE(UNCOM GE %d)", least), "mqsc").stdout
	}, "QUEUE(Q)")

	var rest []string
	for batch, err := range check.Must(other.OpenReader(ctx, "Q", client.ReaderOptions{}))(t).Consume(ctx, client.GetOptions{}) {
		check.OK(t, err)
		rest = append(rest, nameOf(batch.Messages[0].Body))
		check.OK(t, batch.Commit(ctx))
	}
	if held := count - len(rest); held < least || held > most {
		t.Fatalf("the stalled consumer holds %d messages of 1 MiB; want %d to %d", held, least, most)
	}
	receive(count + 1)
	check.Equal(t, "messages", slices.Sorted(slices.Values(append(taken, rest...))), names)
}
