package transmit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxInlets bounds the senders whose positions are remembered. None can be forgotten without risking a repeat.
const maxInlets = 100_000

// Gate returns the terms of the channel that an offer names, or says why it may not run.
type Gate func(offer *peerv1.Offer) (*peerv1.Terms, error)

// Inbox commits arriving batches with their positions. The store's lock guards it.
type Inbox struct {
	store    *store.Store
	delivery *Delivery
	gate     Gate
	inlets   map[channel.Sequence]*inlet
	intakes  map[*intake]struct{}
}

// inlet is a protocol.Receiver, kept in the store.
type inlet struct {
	*protocol.Receiver
	key    []byte
	stored *diskv1.ReceiverSequence // As in the open transaction.
	shown  uint64                   // As committed.
}

// OpenInbox loads the positions.
func OpenInbox(s *store.Store, delivery *Delivery, gate Gate) (*Inbox, error) {
	in := &Inbox{store: s, delivery: delivery, gate: gate, inlets: map[channel.Sequence]*inlet{}, intakes: map[*intake]struct{}{}}
	delivery.onCredit = in.ringAll
	return in, s.Each(store.SpaceReceiver.Key(), func(key, value []byte) error {
		stored := &diskv1.ReceiverSequence{}
		err := proto.Unmarshal(value, stored)
		in.add(channel.Sequence{QMID: string(key[1:max(1, slices.Index(key, 0))]), Channel: stored.GetChannel()}, stored)
		return err
	})
}

func (in *Inbox) add(id channel.Sequence, stored *diskv1.ReceiverSequence) {
	in.inlets[id] = &inlet{protocol.NewReceiver(protocol.PositionOf(stored.GetPosition()), rand.Uint64()), store.SpaceReceiver.Key(id.QMID, id.Channel), stored, stored.GetShown()}
}

func (in *Inbox) ringAll() {
	for t := range in.intakes {
		t.news.Ring()
	}
}

// Review ends, in order, the connections of the channels that may no longer run or have been altered.
func (in *Inbox) Review() { in.store.View(in.ringAll) }

// Consider implements channel.Inbox.
func (in *Inbox) Consider(offer *peerv1.Offer) (*peerv1.Terms, error) {
	if name.Check(offer.GetSenderName(), name.MaxLength) != nil || name.CheckQMID(offer.GetSenderQmid()) != nil || name.Check(offer.GetChannel(), name.MaxChannelLength) != nil {
		return nil, errors.New("the sender's name, QMID or channel is not valid")
	}
	own, err := in.gate(offer)
	return protocol.Agree(offer.GetTerms(), own), err
}

// Admit implements channel.Inbox.
func (in *Inbox) Admit(offer *peerv1.Offer, terms *peerv1.Terms) (_ channel.Intake, err error) {
	id := channel.Sequence{QMID: offer.GetSenderQmid(), Channel: offer.GetChannel()}
	t := &intake{
		inbox: in, offer: offer, terms: terms, news: wake.NewBell(),
		arrival: &peerv1.Arrival{Channel: id.Channel, Partner: offer.GetSenderName(), Cluster: offer.GetReceiverQmid() != "", Connection: rand.Uint64()},
	}
	// The wait lets what the earlier connection has taken reach the disk, and so the first report.
	in.store.Update(func(*store.Tx) {
		if in.inlets[id] == nil && len(in.inlets) >= maxInlets {
			err = fmt.Errorf("%d senders' positions are kept there already, the most allowed", maxInlets)
			return
		}
		if in.inlets[id] == nil {
			in.add(id, &diskv1.ReceiverSequence{Channel: id.Channel, Partner: offer.GetSenderName()})
		}
		t.inlet = in.inlets[id]
		t.connection = t.inlet.Admit()
		for other := range in.intakes {
			if other.inlet == t.inlet {
				other.news.Ring()
			}
		}
		in.intakes[t] = struct{}{}
	}).Wait()
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Reset has the next message on the channels of a name displayed under the given number, until a sender gives its own.
func (in *Inbox) Reset(channelName string, next uint64) {
	in.store.Update(func(tx *store.Tx) {
		for id, let := range in.inlets {
			if id.Channel == channelName {
				let.shown, let.stored.Shown = next-1, next-1
				tx.SetMessage(let.key, let.stored)
				tx.Sync()
			}
		}
	}).Wait()
}

// Saved describes what is on disk of each receiving channel.
func (in *Inbox) Saved() map[channel.Sequence]*clusqv1.ChannelStatus {
	all := map[channel.Sequence]*clusqv1.ChannelStatus{}
	in.store.View(func() {
		for id, let := range in.inlets {
			token := let.Position().Durable.Token
			all[id] = &clusqv1.ChannelStatus{Name: id.Channel, Partner: let.stored.GetPartner(), Sequence: int64(let.shown), Token: token, CurrentSequence: int64(let.shown), CurrentToken: token}
		}
	})
	return all
}
