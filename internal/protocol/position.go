// Package protocol makes the decisions of a message channel. It does no I/O, reads no clock
// and draws no random number: its callers carry out what it returns.
//
// The sender numbers a batch on its own disk before it sends it. The receiver commits
// the batch together with the position at its end, and the sender deletes it only when
// told of that position. Each connection starts by comparing positions.
//
// Fast batches, which hold no persistent message, follow the same rules in a sequence of
// their own that is kept only in memory. So they cost no sync, and survive a broken
// connection, but those on their way when either end restarts are dropped.
package protocol

import (
	"errors"

	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
)

// Position is a place in a sequence. The zero value is its start.
type Position struct{ Number, Token uint64 }

// PositionOf reads a position from the wire or the disk.
func PositionOf(p *peerv1.Position) Position { return Position{p.GetNumber(), p.GetToken()} }

// Proto is the inverse of PositionOf.
func (p Position) Proto() *peerv1.Position { return &peerv1.Position{Number: p.Number, Token: p.Token} }

// Mark is a place in both sequences of a channel.
type Mark struct{ Durable, Fast Position }

// MarkOf reads a receiver's report.
func MarkOf(p *peerv1.Progress) Mark {
	return Mark{PositionOf(p.GetPosition()), PositionOf(p.GetFastPosition())}
}

func (m *Mark) in(fast bool) *Position {
	if fast {
		return &m.Fast
	}
	return &m.Durable
}

// Span is the place of a batch.
type Span struct {
	After, End Position
	Fast       bool
}

// How the two ends can disagree. Neither happens unless a data folder goes back in time.
var (
	ErrReceiverRolledBack = errors.New("the receiver's data is older than it was")
	ErrSenderRolledBack   = errors.New("the sender's data is older than it was")
)
