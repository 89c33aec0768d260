// Package heap keeps a busy process with little live data from collecting its garbage many times a second.
package heap

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/clusq/clusq/internal/wake"
)

// headroomBytes is the garbage that may build up under load. A heap with more live data than this gets no extra.
const headroomBytes = 32 << 20

// Pace sets the collector's target twice a second until ctx ends, unless GOGC has set it.
func Pace(ctx context.Context) {
	const interval = 500 * time.Millisecond
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	allocated, percent := uint64(0), usual
	for os.Getenv("GOGC") == "" && wake.Sleep(ctx, interval) {
		metrics.Read(samples)
		if wanted := target(samples[0].Value.Uint64()-allocated, samples[1].Value.Uint64()); wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		allocated = samples[0].Value.Uint64()
	}
}

const usual = 100

// target is low enough that a heap whose live data then grows is not far past its bound before the next look.
func target(newBytes, liveBytes uint64) (percent int) {
	const highest = 400
	if newBytes < headroomBytes/2 {
		return usual
	}
	return int(min(highest, max(usual, usual*headroomBytes/max(1, liveBytes))))
}
