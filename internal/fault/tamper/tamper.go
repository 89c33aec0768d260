// Package tamper is what the fault harness's patches call, in its own build of clusq. The real one does not link it.
package tamper

import (
	"sync/atomic"
	"time"
	"unsafe"
)

// Flaw is a safeguard that has been taken out, to show that the checker notices.
type Flaw int32

// The flaws.
const (
	None Flaw = iota
	NoSync
	NoRaftSync
	NoRepeatCheck
	NoDoubt
)

var (
	flaw atomic.Int32
	skew atomic.Int64
)

// SetFlaw lasts until the next call.
func SetFlaw(f Flaw) { flaw.Store(int32(f)) }

// Has reports whether f is the flaw in force.
func Has(f Flaw) bool { return Flaw(flaw.Load()) == f }

// SetClock puts the wall clock so far from the machine's. As when a real one is set, the monotonic clock goes on.
func SetClock(offset time.Duration) { skew.Store(int64(offset)) }

// readings is the start of a time.Time, which has no method that moves only one of its clocks.
type readings struct {
	wall      uint64
	monotonic int64
}

// Now stands in for time.Now.
func Now() time.Time {
	offset := skew.Load()
	now := time.Now().Add(time.Duration(offset))
	(*readings)(unsafe.Pointer(&now)).monotonic -= offset
	return now
}

// Since stands in for time.Since.
func Since(t time.Time) time.Duration { return Now().Sub(t) }

// Until stands in for time.Until.
func Until(t time.Time) time.Duration { return t.Sub(Now()) }
