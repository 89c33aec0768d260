package transmit

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// sequence is a protocol.Sender, kept in the store.
type sequence struct {
	protocol.Sender[load]
	id      channel.Sequence
	partner string
	lane    *lane
	shown   uint64 // The number that is displayed for the confirmed position.
	// resolved is what an administrator has decided on since the ends last compared positions.
	resolved numbers
}

// numbers is a range of positions, with both its ends. The zero value is empty.
type numbers struct{ from, to uint64 }

func (n numbers) has(number uint64) bool { return n.to > 0 && n.from <= number && number <= n.to }

type load struct {
	entries []*spool.Entry
	oldest  int64 // When the first was put.
	shown   uint64
}

type batch = protocol.Batch[load]

func add(b *batch, entry *spool.Entry) {
	if b.Count == 0 {
		b.Load.oldest = entry.PutTime()
	}
	b.Load.entries, b.Count, b.Bytes = append(b.Load.entries, entry), b.Count+1, b.Bytes+entry.Size()
}

func (o *Outbox) restoreSequence(_, value []byte) error {
	var stored diskv1.SenderSequence
	if err := proto.Unmarshal(value, &stored); err != nil {
		return err
	}
	s := o.sequence(channel.Sequence{QMID: stored.GetPartnerQmid(), Channel: stored.GetChannel()}, o.lane(laneOf(stored.GetLane())))
	s.partner, s.shown, s.resolved = stored.GetPartner(), stored.GetShown(), numbers{stored.GetResolvedFrom(), stored.GetResolvedTo()}
	var batches []*batch
	err := o.store.Each(s.batchPrefix(), func(_, value []byte) error {
		var numbered diskv1.NumberedBatch
		if err := proto.Unmarshal(value, &numbered); err != nil {
			return err
		}
		b := &batch{Span: protocol.Span{End: protocol.PositionOf(numbered.GetEnd())}, Load: load{shown: numbered.GetShown()}}
		for _, ref := range numbered.GetEntries() {
			if entry := o.spool.Claim(ref); entry != nil {
				o.strands[entry.List()].free--
				add(b, entry)
			} else if ref.GetPersistent() {
				return fmt.Errorf("a message in doubt on channel %s is missing", s.id.Channel)
			}
		}
		batches = append(batches, b)
		return nil
	})
	s.Restore(protocol.PositionOf(stored.GetConfirmed()), batches)
	return err
}

// sequence makes one that does not exist, on the given lane.
func (o *Outbox) sequence(id channel.Sequence, l *lane) *sequence {
	s := o.sequences[id]
	if s == nil {
		s = &sequence{id: id, lane: l}
		o.sequences[id], l.sequences = s, append(l.sequences, s)
	}
	return s
}

// moveTo is for a channel that has been given another XMITQ. No batch may be unconfirmed.
func (s *sequence) moveTo(l *lane) {
	if s.lane != l {
		s.lane.sequences = slices.DeleteFunc(s.lane.sequences, func(other *sequence) bool { return other == s })
		s.lane, l.sequences = l, append(l.sequences, s)
	}
}

func (s *sequence) connected() bool { return s.lane.feed != nil && s.lane.feed.sequence == s }

func (s *sequence) batchPrefix() []byte { return store.SpaceBatch.Key(s.id.QMID, s.id.Channel) }

func (s *sequence) batchKey(b *batch) []byte {
	return binary.BigEndian.AppendUint64(s.batchPrefix(), b.End.Number)
}

func (s *sequence) lastShown() uint64 {
	for _, b := range slices.Backward(s.Batches()) {
		if !b.Fast {
			return b.Load.shown
		}
	}
	return s.shown
}

// record gives a batch the next numbers: on disk, unless it is fast.
func (s *sequence) record(tx *store.Tx, b *batch) {
	b.Load.shown = s.lastShown() + uint64(b.Count)
	if s.Number(b, rand.Uint64()); b.Fast {
		return
	}
	numbered := &diskv1.NumberedBatch{End: b.End.Proto(), Shown: b.Load.shown, Entries: make([]*diskv1.EntryRef, b.Count)}
	for i, entry := range b.Load.entries {
		numbered.Entries[i] = entry.Ref()
	}
	tx.SetMessage(s.batchKey(b), numbered)
	tx.Sync()
}

// apply needs no sync: if a crash undoes it, the batches are in doubt again, and the receiver's
// position settles them again. Whatever is done with their messages later comes later in the log.
func (s *sequence) apply(tx *store.Tx, outcome protocol.Outcome[load]) (messages int) {
	o, durable := s.lane.outbox, false
	for _, b := range slices.Concat(outcome.Gone, outcome.Returned) {
		if !b.Fast {
			tx.Delete(s.batchKey(b))
			durable = true
		}
	}
	for _, b := range outcome.Gone {
		for _, entry := range b.Load.entries {
			o.strands[entry.List()].remove(tx, entry)
		}
		if messages += b.Count; !b.Fast {
			s.shown = b.Load.shown
		}
	}
	for _, b := range outcome.Returned {
		o.giveBack(b)
	}
	if durable {
		s.save(tx)
	}
	return messages
}

func (o *Outbox) giveBack(b *batch) {
	for _, entry := range b.Load.entries {
		s := o.strands[entry.List()]
		s.release(entry)
		s.cursor = spool.Cursor{}
		s.lane.stir()
	}
}

func (s *sequence) save(tx *store.Tx) {
	tx.SetMessage(store.SpaceSender.Key(s.id.QMID, s.id.Channel), &diskv1.SenderSequence{
		Lane: s.lane.stored, PartnerQmid: s.id.QMID, Channel: s.id.Channel, Partner: s.partner, Confirmed: s.Confirmed().Durable.Proto(), Shown: s.shown,
		ResolvedFrom: s.resolved.from, ResolvedTo: s.resolved.to,
	})
}

// Reset has the next message on the channels of a name displayed under the given number.
// Positions are not changed, so it can neither lose nor repeat a message.
func (o *Outbox) Reset(channelName string, next uint64) {
	o.store.Update(func(tx *store.Tx) {
		tx.Set(resetKey(channelName), binary.BigEndian.AppendUint64(nil, next))
		tx.Sync()
	}).Wait()
	o.store.Update(func(tx *store.Tx) {
		for _, s := range o.sequences {
			if s.id.Channel == channelName {
				s.lane.rollback = ""
				s.renumber(tx)
			}
		}
	}).Wait()
}

func resetKey(channelName string) []byte { return store.SpaceSetting.Key("reset", channelName) }

// renumber carries out a reset, which waits in the store for a channel that has never run.
func (s *sequence) renumber(tx *store.Tx) {
	stored := s.lane.outbox.store.Get(resetKey(s.id.Channel))
	if len(stored) != 8 {
		return
	}
	s.shown = binary.BigEndian.Uint64(stored) - 1
	for _, b := range s.Batches() {
		b.Load.shown = s.shown
	}
	tx.Delete(resetKey(s.id.Channel))
	tx.Sync()
	s.save(tx)
}

// Saved is what is on disk of one sending channel.
type Saved struct {
	Lane   Lane
	Status *clusqv1.ChannelStatus
	// Connected tells the present partner's sequence from those of earlier ones of its name.
	Connected bool
}

// Saved describes each sequence; those of one lane, oldest first.
func (o *Outbox) Saved() (all []Saved) {
	o.store.View(func() {
		for _, l := range o.lanes {
			for _, s := range l.sequences {
				all = append(all, Saved{Lane: l.id, Connected: s.connected(), Status: &clusqv1.ChannelStatus{
					Name: s.id.Channel, Sender: true, Partner: s.partner, TransmissionQueue: l.queue, Sequence: int64(s.shown), Token: s.Confirmed().Durable.Token,
					CurrentSequence: int64(s.lastShown()), CurrentToken: s.Last().Durable.Token, CurrentMessages: int64(s.AtStake()), InDoubt: int64(s.inDoubt()),
				}})
			}
		}
	})
	return all
}

func (s *sequence) inDoubt() (count int) {
	if !s.connected() {
		count, _ = s.Unconfirmed()
	}
	return count
}
