package protocol

import (
	"errors"
	"testing"
	"time"

	"github.com/clusq/clusq/internal/check"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func TestADiskThatHasGoneBackIsNamedWithItsRange(t *testing.T) {
	var s Sender[string]
	s.Restore(Position{10, 7}, nil)
	_, err := s.Settle(Mark{Durable: Position{4, 3}})
	check.Equal(t, "receiver", errors.Is(err, ErrReceiverRolledBack), true)
	check.Fails(t, err, "5 to 10")
	_, err = s.Settle(Mark{Durable: Position{15, 9}})
	check.Equal(t, "sender", errors.Is(err, ErrSenderRolledBack), true)
	check.Fails(t, err, "11 to 15")
	_, err = s.Settle(Mark{Durable: Position{10, 8}})
	check.Equal(t, "the same number with another token", errors.Is(err, ErrSenderRolledBack), true)
}

func TestTerms(t *testing.T) {
	const zlib, lz4 = peerv1.Compression_COMPRESSION_ZLIBFAST, peerv1.Compression_COMPRESSION_LZ4FAST
	agreed := Agree(
		&peerv1.Terms{BatchMessages: 50, HeartbeatSeconds: 5, Fast: true, Compressions: []peerv1.Compression{lz4, zlib}},
		&peerv1.Terms{BatchMessages: 7, HeartbeatSeconds: 9, MaxBodyBytes: 100, Compressions: []peerv1.Compression{zlib, lz4}})
	check.Equal(t, "batch, heartbeat and length", []uint32{agreed.GetBatchMessages(), agreed.GetHeartbeatSeconds(), agreed.GetMaxBodyBytes()}, []uint32{7, 9, 100})
	check.Equal(t, "fast", agreed.GetFast(), false)
	check.Equal(t, "compression", agreed.GetCompressions(), []peerv1.Compression{lz4})
	check.Equal(t, "heartbeat with none at one end", Agree(&peerv1.Terms{HeartbeatSeconds: 5}, &peerv1.Terms{}).GetHeartbeatSeconds(), 0)
}

func TestRetriesLastAsLongAsTheirTimersWould(t *testing.T) {
	var (
		r           Retry
		start       = time.Unix(1000, 0)
		now         = start
		short, long = Phase{3, time.Minute}, Phase{2, 20 * time.Minute}
	)
	pause, again := r.Failed(now, short, long)
	check.Equal(t, "first pause", pause, firstPause)
	for ; again; pause, again = r.Failed(now, short, long) {
		now = now.Add(pause)
	}
	check.Equal(t, "time until it gives up", now.Sub(start).Truncate(time.Minute), 43*time.Minute)
}

func TestASilentPartnerIsLost(t *testing.T) {
	start := time.Unix(1000, 0)
	for silence, want := range map[time.Duration][2]bool{time.Second: {}, 10 * time.Second: {true, false}, 20 * time.Second: {true, true}} {
		beat, lost := Pulse{10 * time.Second, start, start}.Check(start.Add(silence))
		check.Equal(t, "heartbeat and loss after "+silence.String(), [2]bool{beat, lost}, want)
	}
}
