package protocol

import (
	"math"
	"time"
)

// The pauses between attempts to connect double from firstPause, up to these.
const (
	firstPause    = 100 * time.Millisecond
	maxShortPause = 500 * time.Millisecond
	maxLongPause  = 5 * time.Second
)

// Phase is SHORTRTY with SHORTTMR, or LONGRTY with LONGTMR. It lasts as long as it would if
// every pause were the whole interval, so that trying more often never gives up sooner.
type Phase struct {
	Count    int
	Interval time.Duration
}

// Lasts saturates at about a century.
func (p Phase) Lasts() time.Duration {
	const century = math.MaxInt64 / 3
	interval := max(p.Interval, firstPause)
	return time.Duration(min(int64(p.Count), century/int64(interval))) * interval
}

func (p Phase) left(spent time.Duration) int {
	return max(0, p.Count-int(max(0, spent)/max(p.Interval, firstPause)))
}

// Retry follows a channel from one failure to the next. The zero value has had none.
type Retry struct {
	since time.Time
	pause time.Duration
}

// Failed returns the pause before the next attempt, unless the retries are used up.
func (r *Retry) Failed(now time.Time, short, long Phase) (pause time.Duration, again bool) {
	if r.since.IsZero() {
		r.since = now
	}
	limit := min(short.Interval, maxShortPause)
	switch spent := now.Sub(r.since); {
	case spent >= short.Lasts()+long.Lasts():
		return 0, false
	case spent >= short.Lasts():
		limit = min(long.Interval, maxLongPause)
	}
	r.pause = max(firstPause, min(2*r.pause, limit))
	return r.pause, true
}

// Left counts the retries that remain.
func (r *Retry) Left(now time.Time, short, long Phase) (shortLeft, longLeft int) {
	var spent time.Duration
	if !r.since.IsZero() {
		spent = now.Sub(r.since)
	}
	return short.left(spent), long.left(spent - short.Lasts())
}

// Pulse is when one end of a connection last heard from the other, and last spoke.
type Pulse struct {
	// Interval is the agreed HBINT; 0 is none.
	Interval     time.Duration
	Heard, Spoke time.Time
}

// Timeout is how long the partner may be silent.
func (p Pulse) Timeout() time.Duration { return p.Interval + min(p.Interval, time.Minute) }

// Check says whether a heartbeat is due, and whether the partner has been silent for too long.
func (p Pulse) Check(now time.Time) (beat, lost bool) {
	return p.Interval > 0 && now.Sub(p.Spoke) >= p.Interval, p.Interval > 0 && now.Sub(p.Heard) >= p.Timeout()
}
