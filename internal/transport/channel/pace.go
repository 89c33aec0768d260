package channel

import (
	"time"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

const (
	// gatherFor is the pause after a small frame, and so the most that pacing adds to a message's way.
	gatherFor = time.Millisecond
	// A frame of smallFrame bytes is worth its own sync.
	smallFrame = 32 << 10
	// maxUnpaced bounds how long a stream goes unnoticed after a spell of lone messages.
	maxUnpaced = 256
)

// pacer decides when a sender pauses, so that a stream of small messages shares the receiver's syncs.
// A pause that gathers nothing only delays, as when a requester waits for each reply, so those grow rare.
type pacer struct {
	paused bool
	// unpaced frames go before the next pause; backoff is what that count last began at.
	unpaced, backoff int
}

// pausesAfter reports whether to wait gatherFor after the frame that carried these batches.
func (p *pacer) pausesAfter(batches []*peerv1.Batch) bool {
	messages, size, synced := 0, 0, false
	for _, batch := range batches {
		messages += len(batch.GetEnvelopes())
		synced = synced || !batch.GetFast()
		for _, envelope := range batch.GetEnvelopes() {
			size += len(envelope)
		}
	}
	switch {
	case p.paused && messages > 1:
		p.backoff = 0
	case p.paused:
		p.backoff = min(2*p.backoff+1, maxUnpaced)
		p.unpaced = p.backoff
	case p.unpaced > 0:
		p.unpaced--
	}
	p.paused = synced && size < smallFrame && p.unpaced == 0
	return p.paused
}
