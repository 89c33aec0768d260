package protocol

import (
	"fmt"
	"slices"
)

type stage uint8

const (
	numbered stage = iota
	recorded       // Its numbers are on disk, so it may be sent.
	sent           // It may have arrived.
)

// Batch is messages that have been given numbers. Load is the caller's.
type Batch[Load any] struct {
	Span
	Load         Load
	Count, Bytes int
	stage        stage
}

// Recorded says that the commit which holds the batch's numbers has ended.
func (b *Batch[Load]) Recorded() { b.stage = max(b.stage, recorded) }

// Outcome is the batches that a step has ended, each kind in order.
type Outcome[Load any] struct {
	// Gone have arrived, or must be taken to have. Their messages are deleted.
	Gone []*Batch[Load]
	// Returned have not arrived and never will. Their messages are free to go anywhere.
	Returned []*Batch[Load]
}

// Sender is the sending end of one channel to one receiver. The zero value has sent nothing.
// Its caller keeps the durable batches and Confirmed().Durable on disk, and writes them in the order of the calls.
type Sender[Load any] struct {
	// confirmed is the last that the receiver is known to have committed.
	confirmed Mark
	// The batches after it may have arrived, so they go nowhere else.
	batches      []*Batch[Load]
	count, bytes int
}

// Restore starts from what is on disk. Any of the batches may have been sent.
func (s *Sender[Load]) Restore(confirmed Position, batches []*Batch[Load]) {
	*s = Sender[Load]{confirmed: Mark{Durable: confirmed}}
	for _, b := range batches {
		b.After, b.stage = s.Last().Durable, sent
		s.push(b)
	}
}

// Confirmed is the receiver's last report.
func (s *Sender[Load]) Confirmed() Mark { return s.confirmed }

// Batches returns those that are not confirmed, in order.
func (s *Sender[Load]) Batches() []*Batch[Load] { return s.batches }

// Unconfirmed sums up Batches.
func (s *Sender[Load]) Unconfirmed() (count, bytes int) { return s.count, s.bytes }

// AtStake counts the messages that a Disconnect would leave in doubt.
func (s *Sender[Load]) AtStake() (count int) {
	for _, b := range s.batches {
		if b.stage == sent {
			count += b.Count
		}
	}
	return count
}

// Last is the end of what has been numbered.
func (s *Sender[Load]) Last() Mark { return Mark{s.last(false), s.last(true)} }

func (s *Sender[Load]) last(fast bool) Position {
	for _, b := range slices.Backward(s.batches) {
		if b.Fast == fast {
			return b.End
		}
	}
	return *s.confirmed.in(fast)
}

func (s *Sender[Load]) push(b *Batch[Load]) {
	s.batches, s.count, s.bytes = append(s.batches, b), s.count+b.Count, s.bytes+b.Bytes
}

// Number gives a batch its place. Call it only on a connection that Settle has opened.
func (s *Sender[Load]) Number(b *Batch[Load], token uint64) {
	b.After = s.last(b.Fast)
	b.End = Position{b.After.Number + uint64(b.Count), token}
	s.push(b)
}

// Send returns the next batches that may leave, up to the one that reaches maxBytes.
func (s *Sender[Load]) Send(maxBytes int) (ready []*Batch[Load]) {
	for _, b := range s.batches {
		if b.stage == numbered || maxBytes <= 0 {
			break
		}
		if b.stage == recorded {
			b.stage, ready, maxBytes = sent, append(ready, b), maxBytes-b.Bytes
		}
	}
	return ready
}

// AllSent reports whether no batch waits for the disk or for Send.
func (s *Sender[Load]) AllSent() bool {
	return len(s.batches) == 0 || s.batches[len(s.batches)-1].stage == sent
}

// knows reports whether a receiver can stand at a position.
func (s *Sender[Load]) knows(at Position, fast bool) bool {
	return at == *s.confirmed.in(fast) || slices.ContainsFunc(s.batches, func(b *Batch[Load]) bool { return b.Fast == fast && b.End == at && b.stage == sent })
}

func (s *Sender[Load]) remove(ends func(*Batch[Load]) bool) (removed []*Batch[Load]) {
	s.batches = slices.DeleteFunc(s.batches, func(b *Batch[Load]) bool {
		if !ends(b) {
			return false
		}
		removed, s.count, s.bytes = append(removed, b), s.count-b.Count, s.bytes-b.Bytes
		return true
	})
	return removed
}

func (s *Sender[Load]) advance(to Mark) []*Batch[Load] {
	s.confirmed = to
	return s.remove(func(b *Batch[Load]) bool { return b.End.Number <= to.in(b.Fast).Number })
}

func all[Load any](*Batch[Load]) bool { return true }

// Confirm takes a report on the current connection.
func (s *Sender[Load]) Confirm(report Mark) (Outcome[Load], error) {
	if !s.knows(report.Durable, false) || !s.knows(report.Fast, true) {
		return Outcome[Load]{}, fmt.Errorf("the receiver confirms a batch that was never sent, at message %d", report.Durable.Number)
	}
	return Outcome[Load]{Gone: s.advance(report)}, nil
}

// Settle ends all doubt, given a report after which nothing that has been sent can be committed:
// the first of a new connection, or the final one of an old. If the ends disagree it changes nothing.
func (s *Sender[Load]) Settle(report Mark) (o Outcome[Load], err error) {
	switch at, confirmed := report.Durable, s.confirmed.Durable; {
	case s.knows(at, false):
	case at.Number < confirmed.Number:
		return o, fmt.Errorf("%w: it has forgotten messages %d to %d, which it once confirmed", ErrReceiverRolledBack, at.Number+1, confirmed.Number)
	case at.Number == confirmed.Number:
		return o, fmt.Errorf("%w: the receiver's message %d is not the one that it knows of", ErrSenderRolledBack, at.Number)
	default:
		return o, fmt.Errorf("%w: it has no record of messages %d to %d, which the receiver has had", ErrSenderRolledBack, confirmed.Number+1, at.Number)
	}
	if !s.knows(report.Fast, true) {
		o = s.DropFast() // The receiver has restarted, and may have given them out before that.
	}
	o.Gone = append(o.Gone, s.advance(report)...)
	o.Returned = s.remove(all)
	return o, nil
}

// DropFast gives up on the fast batches, whose fate nobody can tell any more.
func (s *Sender[Load]) DropFast() Outcome[Load] {
	return Outcome[Load]{Gone: s.remove(func(b *Batch[Load]) bool { return b.Fast })}
}

// Disconnect frees the batches that were never sent. The others are in doubt.
func (s *Sender[Load]) Disconnect() Outcome[Load] {
	return Outcome[Load]{Returned: s.remove(func(b *Batch[Load]) bool { return b.stage != sent })}
}

// Resolve ends the doubt by an administrator's word on each batch. The sequence goes on from a position
// that the receiver may not share; with nothing at stake, the caller can Adopt the receiver's.
func (s *Sender[Load]) Resolve(arrived func(*Batch[Load]) bool) (o Outcome[Load]) {
	for _, b := range s.remove(all) {
		if arrived(b) {
			o.Gone, *s.confirmed.in(b.Fast) = append(o.Gone, b), b.End
		} else {
			o.Returned = append(o.Returned, b)
		}
	}
	return o
}

// Adopt goes on from the receiver's report, whatever it is. No batch may be unconfirmed.
func (s *Sender[Load]) Adopt(report Mark) {
	if len(s.batches) > 0 {
		panic("a position is adopted over batches that are in doubt")
	}
	s.confirmed = report
}
