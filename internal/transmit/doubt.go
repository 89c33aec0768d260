package transmit

import (
	"errors"
	"fmt"

	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/transport/channel"
)

// dispute is a disagreement on positions that leaves messages in doubt.
type dispute struct {
	sequence *sequence
	receiver channel.Position
	// inherited counts the unnumbered messages in doubt, if it is this store that was rolled back.
	inherited int
}

// ahead is how many messages the receiver has had that this store knows nothing of. Each
// list is sent in order, so no more than so many from its front can be among them.
func (d *dispute) ahead() int {
	return int(d.receiver.Number - min(d.receiver.Number, d.sequence.confirmed.Number))
}

// reconcile settles what was in doubt with the receiver. If the two ends disagree, it
// guesses nothing: it goes on only when no message is at stake.
func (l *lane) reconcile(tx *store.Tx, seq *sequence, receiver channel.Position) error {
	committed, err := channel.Reconcile(seq.confirmed, seq.ends(), receiver)
	if err != nil {
		d := l.dispute
		if d == nil || d.sequence != seq || d.receiver != receiver {
			d = &dispute{sequence: seq, receiver: receiver}
			if errors.Is(err, channel.ErrSenderRolledBack) {
				d.inherited = l.countInherited(d.ahead())
			}
		}
		if atStake := seq.messages + d.inherited; atStake > 0 {
			l.dispute = d
			return fmt.Errorf("%w; %d messages may have been delivered already: send them again with RESOLVE CHANNEL(%s) ACTION(BACKOUT), which loses nothing, or discard them with ACTION(COMMIT) if you know that they were", err, atStake, l.key.Channel)
		}
		l.outbox.log.Error("a data folder has gone back in time; no message was waiting, so the channel goes on", "channel", l.key.Channel, "partner", l.key.Partner, "cause", err)
	}
	seq.confirm(tx, committed)
	seq.restart(tx, receiver)
	l.dispute = nil
	for _, t := range l.turns {
		t.inherited = 0
	}
	return nil
}

func (l *lane) countInherited(limit int) (count int) {
	for _, t := range l.turns {
		// Nothing has left the lane since the start, so all later arrivals are still in it or have expired.
		if t.inherited > 0 {
			count += min(limit, t.unnumbered+t.expired-int(t.list.LastArrival()-t.inherited))
		}
	}
	return count
}

// Resolve ends the doubt on a channel by an administrator's word: the messages arrived and
// are discarded, or did not and are sent again. It returns how many there were.
func (o *Outbox) Resolve(key channel.Key, arrived bool) (count int) {
	o.store.Update(func(tx *store.Tx) {
		l := o.lanes[key]
		if l == nil {
			return
		}
		tx.Sync()
		count = l.backlog().InDoubt
		if l.dispute != nil && l.dispute.inherited > 0 && arrived {
			l.discardInherited(tx, l.dispute.ahead())
		}
		for _, seq := range l.sequences {
			if l.feed == nil || l.feed.sequence != seq {
				l.resolve(tx, seq, arrived)
			}
		}
		if l.dispute = nil; l.feed != nil {
			o.due[l.feed] = struct{}{}
		}
		for _, t := range l.turns {
			t.inherited = 0
		}
	}).Wait()
	o.log.Warn("an administrator resolved messages in doubt", "channel", key.Channel, "partner", key.Partner, "messages", count, "discarded", arrived)
	return count
}

// resolve leaves a position that the receiver may not share. With nothing at stake,
// the next connection takes the receiver's.
func (l *lane) resolve(tx *store.Tx, seq *sequence, arrived bool) {
	if arrived {
		seq.confirm(tx, len(seq.batches))
	}
	at := seq.confirmed
	if l.dispute != nil && l.dispute.sequence == seq {
		at = l.dispute.receiver
	}
	seq.restart(tx, at)
}

func (l *lane) discardInherited(tx *store.Tx, limit int) {
	for _, t := range l.turns {
		var newer []*spool.Entry
		left := limit
		for entry := t.list.Peek(); entry != nil && left > 0; entry = t.list.Peek() {
			if entry.Take(); entry.Ref().GetArrival() > t.inherited {
				newer = append(newer, entry)
			} else {
				l.remove(tx, entry)
				t.unnumbered--
				left--
			}
		}
		for _, entry := range newer {
			entry.Release()
		}
	}
}
