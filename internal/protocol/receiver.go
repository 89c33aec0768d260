package protocol

import (
	"errors"
	"fmt"
)

// Connection tells apart the connections of one channel.
type Connection uint64

// ErrShutOut is given to a connection that has been replaced or fenced.
var ErrShutOut = errors.New("a newer connection has replaced this one")

// Receiver is the receiving end of one channel from one sender.
type Receiver struct {
	// taken is in the open commit. Only committed may be reported.
	taken, committed Mark
	latest           Connection
	fenced           bool
}

// NewReceiver starts from the position on disk. The token must be new, so that the sender sees the restart.
func NewReceiver(stored Position, token uint64) *Receiver {
	at := Mark{Durable: stored, Fast: Position{Token: token}}
	return &Receiver{taken: at, committed: at}
}

// Admit starts a connection, and shuts out all earlier ones.
func (r *Receiver) Admit() Connection {
	r.latest, r.fenced = r.latest+1, false
	return r.latest
}

// Fence lets a connection commit nothing more.
func (r *Receiver) Fence(c Connection) { r.fenced = r.fenced || c == r.latest }

// Take accepts a batch of count messages only if it is the very next. The caller
// commits them together with a durable batch's end, and then calls Committed.
func (r *Receiver) Take(c Connection, batch Span, count int) error {
	at := r.taken.in(batch.Fast)
	switch {
	case c != r.latest || r.fenced:
		return ErrShutOut
	case batch.After != *at || count == 0 || batch.End.Number != at.Number+uint64(count):
		return fmt.Errorf("a batch of %d messages, from %d to %d, does not follow message %d", count, batch.After.Number, batch.End.Number, at.Number)
	}
	*at = batch.End
	return nil
}

// Committed says that the commit of a batch has ended.
func (r *Receiver) Committed(batch Span) { *r.committed.in(batch.Fast) = batch.End }

// Position is the last that has been committed.
func (r *Receiver) Position() Mark { return r.committed }

// Settled reports whether no commit is under way. Only then may a connection make its first report.
func (r *Receiver) Settled() bool { return r.taken == r.committed }

// Report is what a connection may tell its sender. After a final one the sender may Settle.
func (r *Receiver) Report(c Connection) (report Mark, final bool, err error) {
	if c != r.latest {
		return report, false, ErrShutOut
	}
	return r.committed, r.fenced && r.Settled(), nil
}
