package transmit

import (
	"errors"
	"fmt"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/descriptor"
	"github.com/clusq/clusq/internal/name"
	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// maxEchoes bounds those that wait for one connection's next report. Further ones are dropped.
const maxEchoes = 256

// intake is one connection of an inlet.
type intake struct {
	inbox      *Inbox
	inlet      *inlet
	connection protocol.Connection
	offer      *peerv1.Offer
	terms      *peerv1.Terms
	arrival    *peerv1.Arrival
	check      channel.PutCheck
	news       wake.Bell
	echoes     []*peerv1.Echo // Guarded by the store's lock.

	// Held through each Take, so that none writes to the store after Close.
	taking sync.Mutex
	closed bool
}

// review fences the connection if its channel may no longer run, and says why, or has been altered.
func (t *intake) review() error {
	terms, refusal := t.inbox.Consider(t.offer)
	if refusal != nil || !proto.Equal(terms, t.terms) {
		t.inbox.store.View(func() { t.inlet.Fence(t.connection) })
	}
	return refusal
}

func (t *intake) Restrict(check channel.PutCheck) { t.check = check }

func (t *intake) Take(batches []*peerv1.Batch) error {
	t.taking.Lock()
	defer t.taking.Unlock()
	if t.closed {
		return protocol.ErrShutOut
	}
	if t.review() != nil { // First, so that nothing gets in after the command that shuts the channel.
		t.news.Ring()
	}
	for _, batch := range batches {
		if !t.inbox.store.HasRoomFor(proto.Size(batch)) {
			return errors.New("the receiver's disk is nearly full; free some space there")
		}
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
		if descriptor.DecodeEnvelope(encoded, e) != nil || descriptor.DecodeMessage(e.GetMessage(), &message) != nil || name.Check(e.GetQueue(), name.MaxLength) != nil ||
			e.GetQueueManager() != "" && name.Check(e.GetQueueManager(), name.MaxLength) != nil || e.GetPriority() > spool.MaxPriority || batch.GetFast() && e.GetPersistent() {
			return nil, fmt.Errorf("message %d is malformed", batch.GetAfter().GetNumber()+uint64(i)+1)
		}
		e.Arrival, e.BodyBytes = t.arrival, uint32(len(message.GetBody()))
		if t.check != nil && e.GetProbe() == 0 {
			if err := t.check(e, &message); err != nil {
				e.Arrival = proto.CloneOf(t.arrival)
				e.Arrival.Refusal = reason.Failure(err).GetCause()
			}
		}
		envelopes[i] = e
	}
	return envelopes, nil
}

func (t *intake) commit(tx *store.Tx, batch *peerv1.Batch, envelopes []*peerv1.Envelope) error {
	let := t.inlet
	span := protocol.Span{After: protocol.PositionOf(batch.GetAfter()), End: protocol.PositionOf(batch.GetEnd()), Fast: batch.GetFast()}
	if err := let.Take(t.connection, span, len(envelopes)); err != nil {
		return err
	}
	for _, envelope := range envelopes {
		if envelope.GetProbe() != 0 {
			t.inbox.delivery.OnProbe(envelope, t.echo)
		} else {
			t.inbox.delivery.deliver(tx, envelope)
		}
	}
	if !span.Fast {
		let.stored.Position, let.stored.Shown = batch.GetEnd(), batch.GetShown()
		tx.SetMessage(let.key, let.stored)
		tx.Sync()
	}
	shown := let.stored.GetShown()
	tx.After(func() {
		let.Committed(span)
		let.shown = shown
		t.news.Ring()
	})
	return nil
}

func (t *intake) echo(echo *peerv1.Echo) {
	t.inbox.store.View(func() {
		if len(t.echoes) < maxEchoes {
			t.echoes = append(t.echoes, echo)
		}
	})
	t.news.Ring()
}

func (t *intake) News() <-chan struct{} { return t.news }

func (t *intake) Progress() (progress *peerv1.Progress, err error) {
	refusal := t.review()
	t.inbox.store.View(func() {
		var report protocol.Mark
		progress = &peerv1.Progress{Pauses: t.inbox.delivery.pauses(), Echoes: t.echoes}
		report, progress.Final, err = t.inlet.Report(t.connection)
		progress.Position, progress.FastPosition, t.echoes = report.Durable.Proto(), report.Fast.Proto(), nil
	})
	if progress.GetFinal() && refusal != nil {
		progress.Refusal = refusal.Error()
	}
	return progress, err
}

func (t *intake) Fence() {
	t.inbox.store.View(func() { t.inlet.Fence(t.connection) })
	t.news.Ring()
}

func (t *intake) Close() {
	t.taking.Lock()
	defer t.taking.Unlock()
	t.closed = true
	t.inbox.store.View(func() {
		t.inlet.Fence(t.connection)
		delete(t.inbox.intakes, t)
	})
}
