package transmit

import (
	"errors"
	"fmt"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/plural"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/store"
)

// dispute is a disagreement on positions that leaves messages in doubt.
type dispute struct {
	sequence *sequence
	receiver protocol.Mark
	// ahead is how many messages the receiver has had that this store knows nothing of.
	ahead int
}

// reconcile settles what was in doubt with the receiver. If the two ends disagree, it
// guesses nothing: it goes on only when no message is at stake.
func (l *lane) reconcile(tx *store.Tx, seq *sequence, receiver protocol.Mark) error {
	o := l.outbox
	outcome, err := seq.Settle(receiver)
	if err != nil && seq.resolved.has(receiver.Durable.Number) {
		o.log.Warn(misjudged(seq, receiver.Durable.Number))
		seq.Adopt(receiver)
	} else if err != nil {
		d := &dispute{sequence: seq, receiver: receiver}
		if errors.Is(err, protocol.ErrSenderRolledBack) {
			d.ahead = max(1, int(receiver.Durable.Number-seq.Confirmed().Durable.Number))
			o.suspect(tx)
		}
		l.dispute = d
		if atStake := l.backlog().InDoubt; atStake > 0 {
			return fmt.Errorf("%w; %s may have been delivered already: send them again with RESOLVE CHANNEL(%s) ACTION(BACKOUT), which loses nothing, or discard them with ACTION(COMMIT) if you know that they were", err, plural.Messages(atStake), name.Quote(seq.id.Channel))
		}
		l.rollback = fmt.Sprintf("on channel %s to %s, %v; no message was waiting, so the channel has gone on (RESET CHANNEL clears this notice)", seq.id.Channel, seq.partner, err)
		o.log.Error(l.rollback)
		outcome = seq.Resolve(func(*batch) bool { return false })
		seq.Adopt(receiver)
	}
	seq.resolved = numbers{}
	seq.apply(tx, outcome)
	l.dispute, l.compared = nil, true
	for _, other := range l.sequences {
		if other != seq && other.partner == seq.partner {
			other.apply(tx, other.DropFast()) // That queue manager has been replaced.
		}
	}
	return nil
}

// checkOtherChannels keeps a channel from overtaking what another has left in doubt on the same transmission queue.
func (l *lane) checkOtherChannels(channelName string) error {
	for _, seq := range l.sequences {
		if other := name.Quote(seq.id.Channel); seq.id.Channel != channelName && seq.inDoubt() > 0 {
			return fmt.Errorf("its transmission queue has %s in doubt on channel %s; settle that with START CHANNEL(%s), or with RESOLVE CHANNEL(%s)", plural.Messages(seq.inDoubt()), seq.id.Channel, other, other)
		}
	}
	return nil
}

func misjudged(seq *sequence, received uint64) string {
	lead, assumed := "RESOLVE CHANNEL("+seq.id.Channel+") was mistaken", seq.Confirmed().Durable.Number
	if received > assumed {
		return fmt.Sprintf("%s: %d of the messages that it backed out had reached %s, and are delivered twice", lead, received-assumed, seq.partner)
	}
	return fmt.Sprintf("%s: %d of the messages that it discarded had not reached %s", lead, assumed-received, seq.partner)
}

// suspect is for a store that has gone back in time. Its unbound messages may have been
// rerouted since, so no one receiver can vouch for them. Bound ones can have gone only to their own.
func (o *Outbox) suspect(tx *store.Tx) {
	for _, s := range o.strands {
		if s.inherited && s.movable() {
			s.recast(tx, false, true)
		}
	}
}

// eachDisputed visits the strands of bound messages that the receiver may have had, with how many from the front of each.
// They are sent in order, so those are no more than the receiver is ahead.
func (l *lane) eachDisputed(visit func(s *strand, count int)) {
	if l.dispute == nil || l.compared {
		return
	}
	type kind struct {
		target *target
		chosen bool
	}
	seen := map[kind]int{}
	for _, s := range l.allStrands() {
		if k := (kind{s.target, s.kind().GetChosen()}); s.inherited && s.kind().GetBound() {
			count := min(s.free, l.dispute.ahead-seen[k])
			seen[k] += count
			visit(s, count)
		}
	}
}

// Decision is an administrator's word on the messages that are in doubt.
type Decision struct {
	// Channel leaves alone what others have sent from the same transmission queue.
	Channel string
	// Arrived discards them. Otherwise they are free to be sent again, or rerouted.
	Arrived bool
	// UpTo, if it is not 0, limits Arrived to the batches up to this displayed number.
	UpTo uint64
}

// Resolve ends the doubt on a lane, and counts the messages that it has discarded and freed.
func (o *Outbox) Resolve(id Lane, decision Decision) (discarded, freed int) {
	o.store.Update(func(tx *store.Tx) {
		l := o.lane(id)
		before, inDoubt := l.waiting, l.backlog().InDoubt
		l.resolve(tx, decision)
		discarded = before - l.waiting
		freed = inDoubt - l.backlog().InDoubt - discarded
		tx.Sync()
	}).Wait()
	return discarded, freed
}

func (l *lane) resolve(tx *store.Tx, decision Decision) {
	all := decision.Arrived && decision.UpTo == 0
	var doubted []*strand
	for _, s := range l.allStrands() {
		if s.kind().GetDoubted() {
			doubted = append(doubted, s)
		}
	}
	if all {
		l.eachDisputed(func(s *strand, count int) { s.discard(tx, count) })
		for _, s := range doubted {
			s.discard(tx, s.free)
		}
	}
	for _, s := range doubted {
		if s.inherited = false; s.list.Len() > 0 {
			s.recast(tx, false, false)
		}
	}
	for _, seq := range l.sequences {
		if seq.connected() || seq.id.Channel != decision.Channel {
			continue
		}
		if from, to := seq.Confirmed().Durable.Number, seq.Last().Durable.Number; to > from {
			seq.resolved = numbers{from, to}
		}
		seq.apply(tx, seq.Resolve(func(b *batch) bool { return all || decision.Arrived && !b.Fast && b.Load.shown <= decision.UpTo }))
		if l.dispute != nil && l.dispute.sequence == seq {
			seq.Adopt(l.dispute.receiver)
			seq.save(tx)
		}
	}
	l.dispute = nil
	l.stir()
}

func (s *strand) discard(tx *store.Tx, count int) {
	for range count {
		entry := s.list.Peek()
		s.take(entry)
		s.remove(tx, entry)
	}
}

// Release lets a cluster channel's bound messages be rerouted. It counts those that can go to
// other instances, and those that were addressed to the partner by name.
func (o *Outbox) Release(id Lane) (released, addressed int) {
	o.store.Update(func(tx *store.Tx) {
		for _, s := range o.lane(id).allStrands() {
			if !s.kind().GetChosen() {
				addressed += s.free
			} else if s.kind().GetBound() {
				released += s.free
			}
			if s.kind().GetBound() {
				s.recast(tx, false, false)
			}
		}
	}).Wait()
	return released, addressed
}
