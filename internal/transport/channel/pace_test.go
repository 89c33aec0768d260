package channel

import (
	"slices"
	"testing"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

func frameOf(messages, size int, fast bool) []*peerv1.Batch {
	return []*peerv1.Batch{{Fast: fast, Envelopes: slices.Repeat([][]byte{make([]byte, size)}, messages)}}
}

func pausesIn(p *pacer, frames int, frame []*peerv1.Batch) (pauses int) {
	for range frames {
		if p.pausesAfter(frame) {
			pauses++
		}
	}
	return pauses
}

func TestOnlyAStreamOfSmallSyncedFramesIsPaced(t *testing.T) {
	const frames = 10_000
	for name, c := range map[string]struct {
		frame       []*peerv1.Batch
		least, most int
	}{
		"small messages that gather": {frameOf(2, 1024, false), frames, frames},
		"one message at a time":      {frameOf(1, 1024, false), 1, frames / 200},
		"frames that are large":      {frameOf(32, 1024, false), 0, 0},
		"frames that are not synced": {frameOf(2, 1024, true), 0, 0},
	} {
		if pauses := pausesIn(&pacer{}, frames, c.frame); pauses < c.least || pauses > c.most {
			t.Errorf("%s: %d pauses in %d frames, want %d to %d", name, pauses, frames, c.least, c.most)
		}
	}
}

func TestPacingReturnsWhenLoneMessagesBecomeAStream(t *testing.T) {
	var p pacer
	pausesIn(&p, 10_000, frameOf(1, 100, false))
	if pauses := pausesIn(&p, maxUnpaced+100, frameOf(3, 100, false)); pauses < 100 {
		t.Errorf("%d pauses in the stream, want at least 100", pauses)
	}
}
