package load

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// A body is
//
//	the run's id (8) | the message's number (8) | when it was due, in ns since the start (8) | noise
//
// The noise depends on the number, and does not compress.
const (
	MinSize    = 24
	noiseBytes = 8 << 20
)

// ErrForeign is how a consumer is told of a message that the run has not put.
var ErrForeign = errors.New("a message has come that this run has not put")

// tally makes bodies, and checks those that come back. It keeps one bit for each.
type tally struct {
	size  int
	noise []byte // It starts with the run's id.

	mu        sync.Mutex
	seen      []uint64
	latencies *hdrhistogram.Histogram // In microseconds.
	last      time.Duration
}

func newTally(size int) *tally {
	t := &tally{size: size, noise: make([]byte, noiseBytes+size), latencies: hdrhistogram.New(1, (24 * time.Hour).Microseconds(), 3)}
	_, _ = rand.Read(t.noise) // It never fails.
	return t
}

func (t *tally) noiseOf(number uint64) []byte {
	return t.noise[number*uint64(t.size+1)%noiseBytes:][:t.size-MinSize]
}

func (t *tally) compose(buffer []byte, number int64, due time.Duration) []byte {
	buffer = binary.BigEndian.AppendUint64(append(buffer[:0], t.noise[:8]...), uint64(number))
	return append(binary.BigEndian.AppendUint64(buffer, uint64(due)), t.noiseOf(uint64(number))...)
}

func (t *tally) count(body []byte, now time.Duration, issued int64) error {
	if len(body) < MinSize || !bytes.HasPrefix(body, t.noise[:8]) {
		return ErrForeign
	}
	number, due := binary.BigEndian.Uint64(body[8:]), time.Duration(binary.BigEndian.Uint64(body[16:]))
	if number >= uint64(issued) || !bytes.Equal(body[MinSize:], t.noiseOf(number)) {
		return fmt.Errorf("message %d has changed on its way", number)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	word, bit := int(number/64), uint64(1)<<(number%64)
	for len(t.seen) <= word {
		t.seen = append(t.seen, 0)
	}
	if t.seen[word]&bit != 0 {
		return fmt.Errorf("message %d has come twice", number)
	}
	t.seen[word] |= bit
	t.last = max(t.last, now)
	return t.latencies.RecordValue((now - due).Microseconds())
}

func (t *tally) consumed() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.latencies.TotalCount()
}

// Result is a run, from its start until its last message was consumed.
type Result struct {
	Messages  int64   `json:"messages"`
	Seconds   float64 `json:"seconds"`
	PerSecond float64 `json:"messagesPerSecond"`
	Megabytes float64 `json:"megabytesPerSecond"`
	Latency   Latency `json:"latencyMillis"`
}

// Latency is from when a message was due to be put until it was consumed, in milliseconds.
type Latency struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

func (t *tally) result() Result {
	at := func(percent float64) float64 { return float64(t.latencies.ValueAtQuantile(percent)) / 1000 }
	r := Result{Messages: t.consumed(), Seconds: t.last.Seconds(), Latency: Latency{at(50), at(90), at(99), at(99.9), at(100)}}
	if r.Messages > 0 {
		r.PerSecond = float64(r.Messages) / r.Seconds
		r.Megabytes = r.PerSecond * float64(t.size) / 1e6
	}
	return r
}
