package transmit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
	"github.com/clusq/clusq/transport/channel"
)

// Inbox commits arriving batches with their positions. The store's lock guards it.
type Inbox struct {
	store    *store.Store
	qmid     string
	delivery *Delivery
	gate     func(channel string) error
	inlets   map[string]*inlet // By their keys in the store.
}

// inlet is the receiving end of one sequence.
type inlet struct {
	key []byte
	// position is that of the open transaction, and synced the only one that may be reported.
	position, synced channel.Position
	current          *intake
}

// OpenInbox loads the positions of the queue manager with the given QMID.
// gate says why a channel that is defined may not run.
func OpenInbox(s *store.Store, qmid string, delivery *Delivery, gate func(channel string) error) (*Inbox, error) {
	in := &Inbox{store: s, qmid: qmid, delivery: delivery, gate: gate, inlets: map[string]*inlet{}}
	delivery.onCredit = in.ringAll
	return in, s.Each(store.SpaceReceiver.Key(), func(key, value []byte) error {
		var stored peerv1.Position
		err := proto.Unmarshal(value, &stored)
		position := channel.PositionOf(&stored)
		in.inlets[string(key)] = &inlet{key: slices.Clone(key), position: position, synced: position}
		return err
	})
}

func (in *Inbox) ringAll() {
	for _, let := range in.inlets {
		if let.current != nil {
			let.current.news.Ring()
		}
	}
}

// Review ends the connections of the channels that may no longer run.
func (in *Inbox) Review() { in.store.View(in.ringAll) }

// Admit implements channel.Inbox.
func (in *Inbox) Admit(offer *peerv1.Offer) (channel.Intake, error) {
	if err := in.check(offer); err != nil {
		return nil, err
	}
	key := store.SpaceReceiver.Key(offer.GetSenderQmid(), offer.GetChannel())
	admitted := &intake{inbox: in, channel: offer.GetChannel(), news: wake.NewBell()}
	// The wait lets what the earlier connection has taken reach the disk, and so the first report.
	in.store.Update(func(*store.Tx) {
		let := in.inlets[string(key)]
		if let == nil {
			let = &inlet{key: key}
			in.inlets[string(key)] = let
		}
		if let.current != nil {
			let.current.news.Ring()
		}
		let.current, admitted.inlet = admitted, let
	}).Wait()
	admitted.news.Ring()
	return admitted, nil
}

func (in *Inbox) check(offer *peerv1.Offer) error {
	if name.Check(offer.GetSenderName(), name.MaxLength) != nil || name.CheckQMID(offer.GetSenderQmid()) != nil {
		return errors.New("the sender's name or QMID is not valid")
	}
	if offer.GetReceiverQmid() != in.qmid {
		return fmt.Errorf("the queue manager there is %s, not %.128s", in.qmid, offer.GetReceiverQmid())
	}
	return in.checkOpen(offer.GetChannel())
}

func (in *Inbox) checkOpen(channelName string) error {
	definitions := in.delivery.catalog
	if d := definitions.Get(object.Channels, channelName); d == nil || d.Type != object.ClusterReceiver || d.IsTemplate() {
		return fmt.Errorf("%s has no CLUSRCVR channel %.20s; define it there", definitions.Manager().Name, channelName)
	}
	if in.store.LowOnSpace() {
		return fmt.Errorf("the disk of %s is nearly full; free some space there", definitions.Manager().Name)
	}
	return in.gate(channelName)
}

type intake struct {
	inbox   *Inbox
	inlet   *inlet
	channel string
	news    wake.Bell
	// reported is the last position given out. A channel that is shut confirms all that it has taken before it ends.
	reported channel.Position

	// Held through each Take, so that none touches the store after Close.
	taking sync.Mutex
	closed bool
}

var errReplaced = errors.New("a newer connection has replaced this one")

func (t *intake) Take(batches []*peerv1.Batch) error {
	t.taking.Lock()
	defer t.taking.Unlock()
	if t.closed {
		return errReplaced
	}
	if err := t.inbox.checkOpen(t.channel); err != nil {
		return err
	}
	for _, batch := range batches {
		envelopes, err := t.decode(batch)
		if err != nil {
			return err
		}
		t.inbox.store.Update(func(tx *store.Tx) { err = t.commit(tx, batch, envelopes) })
		if err != nil {
			return err
		}
	}
	return nil
}

// decode also checks each message, since one that cannot be read back would count as damage.
func (t *intake) decode(batch *peerv1.Batch) ([]*peerv1.Envelope, error) {
	envelopes := make([]*peerv1.Envelope, len(batch.GetEnvelopes()))
	var message clusqv1.Message
	for i, encoded := range batch.GetEnvelopes() {
		e := &peerv1.Envelope{}
		if proto.Unmarshal(encoded, e) != nil || proto.Unmarshal(e.GetMessage(), &message) != nil ||
			name.Check(e.GetQueue(), name.MaxLength) != nil || e.GetPriority() > spool.MaxPriority {
			return nil, fmt.Errorf("message %d is malformed", batch.GetAfter().GetNumber()+uint64(i)+1)
		}
		e.Channel, e.BodyBytes = t.channel, uint32(len(message.GetBody()))
		envelopes[i] = e
	}
	return envelopes, nil
}

func (t *intake) commit(tx *store.Tx, batch *peerv1.Batch, envelopes []*peerv1.Envelope) error {
	let := t.inlet
	if let.current != t {
		return errReplaced
	}
	if err := channel.Follows(let.position, batch); err != nil {
		return err
	}
	for _, envelope := range envelopes {
		t.inbox.delivery.deliver(tx, envelope)
	}
	end := channel.PositionOf(batch.GetEnd())
	let.position = end
	tx.SetMessage(let.key, end.Proto())
	tx.Sync()
	tx.After(func() {
		let.synced = end
		t.news.Ring()
	})
	return nil
}

func (t *intake) Progress(ctx context.Context) (progress *peerv1.Progress, err error) {
	select {
	case <-t.news:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	shut := t.inbox.checkOpen(t.channel)
	t.inbox.store.View(func() {
		switch {
		case t.inlet.current != t:
			err = errReplaced
			return
		case shut != nil && t.reported == t.inlet.position:
			err = shut
			return
		case shut != nil && t.inlet.synced == t.inlet.position:
			t.news.Ring()
		}
		t.reported = t.inlet.synced
		progress = &peerv1.Progress{Position: t.inlet.synced.Proto(), PausedQueues: slices.Collect(maps.Keys(t.inbox.delivery.held))}
	})
	return progress, err
}

func (t *intake) Close() {
	t.taking.Lock()
	defer t.taking.Unlock()
	t.closed = true
	t.inbox.store.View(func() {
		if t.inlet.current == t {
			t.inlet.current = nil
		}
	})
}
