package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// events requires every line to be JSON, and returns the messages.
func events(t *testing.T, log string) (messages []string) {
	for line := range strings.Lines(log) {
		var entry struct{ Time, Level, Msg, Qmgr string }
		check.OK(t, json.Unmarshal([]byte(line), &entry))
		check.Equal(t, "the queue manager in "+line, entry.Qmgr, "A")
		messages = append(messages, entry.Msg)
	}
	return messages
}

func TestAJSONLogSaysOnceWhatEveryRetryFinds(t *testing.T) {
	t.Parallel()
	partner := check.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer func() { _ = partner.Close() }()
	s := plan(t, "A", "--log-format", "json").start()
	s.mqsc(fmt.Sprintf("DEFINE QLOCAL(B) USAGE(XMITQ)\nDEFINE CHANNEL(A.B) CHLTYPE(SDR) XMITQ(B) CONNAME('127.0.0.1(%d)')", partner.Addr().(*net.TCPAddr).Port))
	s.run("x\n", "put", "Q", "--qmgr", "B").succeeded(t)
	for range 6 {
		check.OK(t, check.Must(partner.Accept())(t).Close())
	}
	check.Equal(t, "lines about six tries", strings.Count(strings.Join(events(t, s.Log()), "\n"), "A.B is retrying"), 1)

	second := clusq(t, "", "serve", "A", "--data", s.Data(), "--log-format", "json")
	second.failed(t, 1, "is locked")
	check.Equal(t, "the log of a failed start", events(t, second.stderr), []string{"the queue manager has failed"})
	clusq(t, "", "serve", "A", "--log-format", "xml").failed(t, 1, "text or json")
}

// ficklePartner accepts each channel, and then hangs up.
type ficklePartner struct {
	peerv1.UnimplementedChannelServiceServer
	calls atomic.Int64
}

func (p *ficklePartner) Transfer(stream peerv1.ChannelService_TransferServer) error {
	defer p.calls.Add(1)
	frame, err := stream.Recv()
	if err != nil {
		return err
	}
	offer := frame.GetOffer()
	acceptance := &peerv1.Acceptance{Protocol: offer.GetProtocol(), ReceiverName: "B", ReceiverQmid: "B_1", Terms: offer.GetTerms()}
	return errors.Join(stream.Send(&peerv1.TransferResponse{Kind: &peerv1.TransferResponse_Acceptance{Acceptance: acceptance}}), errors.New("not now"))
}

func TestAChannelThatFailsAfterEachHandshakeIsLoggedOnce(t *testing.T) {
	t.Parallel()
	s, b := plan(t, "A").start(), plan(t, "B")
	partner, service := &ficklePartner{}, grpc.NewServer()
	peerv1.RegisterChannelServiceServer(service, partner)
	listener := check.Must(net.Listen("tcp", b.Listen))(t)
	go func() { _ = service.Serve(listener) }() // It ends with Stop.
	defer service.Stop()
	s.mqsc("DEFINE QLOCAL(B) USAGE(XMITQ)\nDEFINE CHANNEL(A.B) CHLTYPE(SDR) XMITQ(B) CONNAME('" + strings.Replace(b.Listen, ":", "(", 1) + ")')\nSTART CHANNEL(A.B)")
	check.Eventually(t, "six tries", func() bool { return partner.calls.Load() >= 6 }, true)
	running := func() int { return strings.Count(s.Log(), "the channel is running") }
	check.Equal(t, "lines that say that it runs", running(), 1)
	check.Equal(t, "lines that give the cause", strings.Count(s.Log(), "not now"), 1)

	service.Stop()
	b.start().mqsc("DEFINE QLOCAL(Q)\nDEFINE CHANNEL(A.B) CHLTYPE(RCVR)")
	s.run("x\n", "put", "Q", "--qmgr", "B").succeeded(t)
	check.Eventually(t, "lines that say that it runs, once it does", running, 2)
}
