package transmit

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
	"github.com/clusq/clusq/transport/channel"
)

// sequence is what has been numbered for one receiver.
type sequence struct {
	lane *lane
	qmid string
	// confirmed is the last position that the receiver is known to have synced.
	confirmed channel.Position
	// The batches after it may have arrived, so they go nowhere else.
	batches         []*batch
	messages, bytes int
}

type batch struct {
	after, end channel.Position
	entries    []*spool.Entry
	bytes      int
	synced     bool // Its numbers are on disk, so it may be sent.
	sent       bool
}

func (b *batch) add(entry *spool.Entry) {
	b.entries = append(b.entries, entry)
	b.bytes += entry.Size()
}

func (s *sequence) batchPrefix() []byte { return store.SpaceBatch.Key(s.qmid, s.lane.key.Channel) }

func (s *sequence) batchKey(b *batch) []byte {
	return binary.BigEndian.AppendUint64(s.batchPrefix(), b.end.Number)
}

func (s *sequence) last() channel.Position {
	if len(s.batches) == 0 {
		return s.confirmed
	}
	return s.batches[len(s.batches)-1].end
}

func (s *sequence) ends() []channel.Position {
	ends := make([]channel.Position, len(s.batches))
	for i, b := range s.batches {
		ends[i] = b.end
	}
	return ends
}

func (s *sequence) push(b *batch) {
	s.batches = append(s.batches, b)
	s.messages += len(b.entries)
	s.bytes += b.bytes
}

// record gives a batch the next numbers, on disk.
func (s *sequence) record(tx *store.Tx, b *batch) {
	b.after = s.last()
	b.end = channel.Position{Number: b.after.Number + uint64(len(b.entries)), Token: rand.Uint64()}
	numbered := &diskv1.NumberedBatch{End: b.end.Proto(), Entries: make([]*diskv1.EntryRef, len(b.entries))}
	for i, entry := range b.entries {
		numbered.Entries[i] = entry.Ref()
	}
	tx.SetMessage(s.batchKey(b), numbered)
	tx.Sync()
	s.push(b)
}

// confirm deletes the first count batches. It needs no sync: if a crash undoes it,
// they are in doubt again, and the receiver's position settles them again.
func (s *sequence) confirm(tx *store.Tx, count int) (messages int) {
	for _, b := range s.batches[:count] {
		for _, entry := range b.entries {
			s.lane.remove(tx, entry)
		}
		tx.Delete(s.batchKey(b))
		s.confirmed = b.end
		s.bytes -= b.bytes
		messages += len(b.entries)
	}
	s.batches = slices.Delete(s.batches, 0, count)
	s.messages -= messages
	s.lane.dropEmpty(tx)
	s.save(tx)
	return messages
}

// restart frees the batches, which have not arrived, and goes on from the given position.
func (s *sequence) restart(tx *store.Tx, at channel.Position) {
	for _, b := range s.batches {
		for _, entry := range b.entries {
			entry.Release()
			s.lane.targetOf(entry).unnumbered++
		}
		tx.Delete(s.batchKey(b))
	}
	s.batches, s.messages, s.bytes, s.confirmed = nil, 0, 0, at
	s.save(tx)
}

func (s *sequence) save(tx *store.Tx) {
	tx.SetMessage(store.SpaceSender.Key(s.qmid, s.lane.key.Channel),
		&diskv1.SenderSequence{Lane: s.lane.stored, PartnerQmid: s.qmid, Confirmed: s.confirmed.Proto()})
}
