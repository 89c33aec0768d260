// Package transmit keeps both ends of channels in the store: the messages that wait to
// leave, and the positions that make each of them arrive once.
package transmit

import (
	"fmt"
	"log/slog"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/transport/channel"
)

// Outbox is the cluster transmission queue. Each channel has its own lane in it, so
// that one dead destination does not slow another. The store's lock guards it.
type Outbox struct {
	store *store.Store
	spool *spool.Spool
	log   *slog.Logger

	lanes  map[channel.Key]*lane
	depth  int                // With the room that units of work have reserved.
	due    map[*feed]struct{} // Those that may have something to number.
	onWork func(channel.Key)
}

// OpenOutbox loads the lanes. What was numbered before the restart is in doubt.
func OpenOutbox(s *store.Store, sp *spool.Spool, log *slog.Logger) (*Outbox, error) {
	o := &Outbox{store: s, spool: sp, log: log, lanes: map[channel.Key]*lane{}, due: map[*feed]struct{}{}, onWork: func(channel.Key) {}}
	var err error
	s.View(func() {
		for list := range sp.Lists() {
			if outbound := list.Purpose().GetOutbound(); outbound != nil {
				o.lane(keyOf(outbound.GetLane())).restore(list)
			}
		}
		err = s.Each(store.SpaceSender.Key(), o.restoreSequence)
	})
	s.OnSeal(o.seal)
	return o, err
}

func keyOf(stored *diskv1.Lane) channel.Key {
	return channel.Key{Partner: stored.GetPartner(), Channel: stored.GetChannel()}
}

func (o *Outbox) restoreSequence(_, value []byte) error {
	var stored diskv1.SenderSequence
	if err := proto.Unmarshal(value, &stored); err != nil {
		return err
	}
	l := o.lane(keyOf(stored.GetLane()))
	seq := l.sequence(stored.GetPartnerQmid())
	seq.confirmed = channel.PositionOf(stored.GetConfirmed())
	return o.store.Each(seq.batchPrefix(), func(_, value []byte) error {
		var numbered diskv1.NumberedBatch
		if err := proto.Unmarshal(value, &numbered); err != nil {
			return err
		}
		b := &batch{after: seq.last(), end: channel.PositionOf(numbered.GetEnd())}
		for _, ref := range numbered.GetEntries() {
			if entry := o.spool.Claim(ref); entry != nil {
				l.targetOf(entry).unnumbered--
				b.add(entry)
			} else if ref.GetPersistent() {
				return fmt.Errorf("a message in doubt on channel %s is missing", l.key.Channel)
			}
		}
		seq.push(b)
		return nil
	})
}

func (o *Outbox) lane(key channel.Key) *lane {
	l := o.lanes[key]
	if l == nil {
		stored := &diskv1.Lane{TransmissionQueue: object.ClusterTransmissionQueue, Partner: key.Partner, Channel: key.Channel}
		l = &lane{outbox: o, key: key, stored: stored, targets: map[string]*target{}, sequences: map[string]*sequence{}}
		o.lanes[key] = l
	}
	return l
}

// OnWork has start called, under the store's lock, whenever a lane ceases to be empty,
// and at once for those that are not.
func (o *Outbox) OnWork(start func(channel.Key)) {
	o.store.View(func() {
		o.onWork = start
		for key, l := range o.lanes {
			if l.waiting > 0 {
				start(key)
			}
		}
	})
}

// Len counts the messages in all lanes. The caller holds the store's lock.
func (o *Outbox) Len() int { return o.depth }

// Reserve takes or returns room for the uncommitted puts of units of work. The caller holds the store's lock.
func (o *Outbox) Reserve(count int) { o.depth += count }

// Expire removes a taken entry that has no number, and reports whether it could.
// While an administrator has yet to resolve the lane, it stays.
func (o *Outbox) Expire(tx *store.Tx, entry *spool.Entry) bool {
	l := o.lanes[keyOf(entry.List().Purpose().GetOutbound().GetLane())]
	t := l.targetOf(entry)
	if l.dispute != nil {
		entry.Release()
		return false
	}
	if entry.Ref().GetArrival() > t.inherited {
		t.expired++
	}
	t.unnumbered--
	l.remove(tx, entry)
	l.dropEmpty(tx)
	return true
}

// Append adds the encoded form of an envelope to a channel's lane.
func (o *Outbox) Append(tx *store.Tx, key channel.Key, envelope *peerv1.Envelope, encoded []byte) {
	l := o.lane(key)
	t := l.target(tx, envelope.GetQueue())
	t.list.Append(tx, uint8(envelope.GetPriority()), envelope.GetPersistent(), encoded)
	t.unnumbered++
	o.depth++
	if l.waiting++; l.feed != nil {
		o.due[l.feed] = struct{}{}
	}
	if l.waiting == 1 {
		o.onWork(key)
	}
}

// seal numbers messages in the transaction that puts them, so that a hop costs the sender one sync.
func (o *Outbox) seal(tx *store.Tx) {
	for f := range o.due {
		f.number(tx)
	}
	clear(o.due)
}

// Backlog counts one channel's messages.
func (o *Outbox) Backlog(key channel.Key) (backlog channel.Backlog) {
	o.store.View(func() {
		if l := o.lanes[key]; l != nil {
			backlog = l.backlog()
		}
	})
	return backlog
}

// HasMessagesFor reports whether any channel to the partner has messages.
func (o *Outbox) HasMessagesFor(partner string) (found bool) {
	o.store.View(func() {
		for key, l := range o.lanes {
			found = found || key.Partner == partner && l.waiting > 0
		}
	})
	return found
}

// Backlogs returns those of all the channels that have messages.
func (o *Outbox) Backlogs() map[channel.Key]channel.Backlog {
	backlogs := map[channel.Key]channel.Backlog{}
	o.store.View(func() {
		for key, l := range o.lanes {
			if l.waiting > 0 {
				backlogs[key] = l.backlog()
			}
		}
	})
	return backlogs
}
