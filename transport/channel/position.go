// Package channel moves messages between queue managers, once each and in order.
//
// The sender numbers a batch on its own disk before it sends it. The receiver commits
// the batch together with the position at its end, and the sender deletes it only when
// told of that position. Each connection starts by comparing positions.
package channel

import (
	"errors"
	"fmt"
	"slices"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// protocol is the highest version of the channel protocol that we know.
const protocol = 1

// Position is a place in a channel's sequence. The zero value is its start.
type Position struct{ Number, Token uint64 }

// PositionOf reads a position from the wire or the disk.
func PositionOf(p *peerv1.Position) Position { return Position{p.GetNumber(), p.GetToken()} }

// Proto is the inverse of PositionOf.
func (p Position) Proto() *peerv1.Position { return &peerv1.Position{Number: p.Number, Token: p.Token} }

// How the two ends can disagree. Neither happens unless a data folder goes back in time.
var (
	ErrReceiverRolledBack = errors.New("the receiver's data is older than it was")
	ErrSenderRolledBack   = errors.New("the sender's data is older than it was")
)

// Reconcile says how many of the sender's numbered batches, given by their ends, the
// receiver has committed. It has not committed the others.
func Reconcile(confirmed Position, ends []Position, receiver Position) (committed int, err error) {
	if receiver == confirmed {
		return 0, nil
	}
	if i := slices.Index(ends, receiver); i >= 0 {
		return i + 1, nil
	}
	if receiver.Number < confirmed.Number {
		return 0, fmt.Errorf("%w: it has forgotten messages %d to %d, which it once confirmed", ErrReceiverRolledBack, receiver.Number+1, confirmed.Number)
	}
	return 0, fmt.Errorf("%w: it has no record of the batch that brought the receiver to message %d, and last knew of message %d", ErrSenderRolledBack, receiver.Number, confirmed.Number)
}

// Follows checks that batch is the next one for a receiver that stands at position.
func Follows(position Position, batch *peerv1.Batch) error {
	after, end := PositionOf(batch.GetAfter()), PositionOf(batch.GetEnd())
	if after != position || end.Number != after.Number+uint64(len(batch.GetEnvelopes())) {
		return fmt.Errorf("a batch of %d messages, from %d to %d, does not follow message %d", len(batch.GetEnvelopes()), after.Number, end.Number, position.Number)
	}
	return nil
}
