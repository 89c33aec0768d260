package transmit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/transport/channel"
)

// A channel numbers no more while this much is unconfirmed; a larger message travels
// alone. This also bounds what a receiver holds for a full queue, from each sender.
const (
	maxUnconfirmed      = 4096
	maxUnconfirmedBytes = 16 << 20
	// A frame takes no further batch once it has this many bytes.
	frameBytes = 512 << 10
)

// feed numbers a lane's messages for a connection that has compared positions.
type feed struct {
	lane     *lane
	sequence *sequence
	route    channel.Route
	paused   []string // Target queues without credit, sorted.
	turn     int
	synced   wake.Bell
}

// Begin implements channel.Outbox.
func (o *Outbox) Begin(key channel.Key, route channel.Route, progress *peerv1.Progress) (channel.Feed, error) {
	var (
		f   *feed
		err error
	)
	o.store.Update(func(tx *store.Tx) {
		l := o.lane(key)
		seq := l.sequence(route.QMID)
		if err = l.reconcile(tx, seq, channel.PositionOf(progress.GetPosition())); err == nil {
			f = &feed{lane: l, sequence: seq, route: route, synced: wake.NewBell()}
			l.feed = f
			f.credit(progress)
		}
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (f *feed) credit(progress *peerv1.Progress) {
	f.paused = slices.Sorted(slices.Values(progress.GetPausedQueues()))
	f.lane.outbox.due[f] = struct{}{}
}

func (f *feed) number(tx *store.Tx) {
	var made []*batch
	for b := f.fill(); len(b.entries) > 0; b = f.fill() {
		f.sequence.record(tx, b)
		made = append(made, b)
	}
	// A message behind a long backlog can be read only once its commit has ended.
	again := f.sequence.messages == 0 && slices.ContainsFunc(f.lane.turns, f.mayTake)
	if len(made) == 0 && !again {
		return
	}
	tx.After(func() {
		for _, b := range made {
			b.synced = true
		}
		f.synced.Ring()
		if again && f.lane.feed == f {
			f.lane.outbox.due[f] = struct{}{}
			f.lane.outbox.store.Reseal()
		}
	})
}

func (f *feed) mayTake(t *target) bool {
	_, paused := slices.BinarySearch(f.paused, t.queue)
	return t.unnumbered > 0 && !paused
}

// fill takes the messages of the next batch, from each target in turn.
func (f *feed) fill() *batch {
	b, turns := &batch{}, f.lane.turns
	for passed := 0; passed < len(turns); {
		t := turns[f.turn%len(turns)]
		var entry *spool.Entry
		if f.mayTake(t) {
			entry = t.list.PeekUncommitted()
		}
		if entry != nil && !f.fits(b, entry) {
			break // It keeps its turn, or small messages would starve a large one.
		}
		f.turn++
		if passed++; entry != nil {
			entry.Take()
			t.unnumbered--
			b.add(entry)
			passed = 0
		}
	}
	return b
}

func (f *feed) fits(b *batch, entry *spool.Entry) bool {
	if len(b.entries) >= f.route.BatchMessages || f.route.BatchBytes > 0 && b.bytes >= f.route.BatchBytes {
		return false
	}
	unconfirmed := f.sequence.messages + len(b.entries)
	return unconfirmed == 0 || unconfirmed < maxUnconfirmed && f.sequence.bytes+b.bytes+entry.Size() <= maxUnconfirmedBytes
}

func (f *feed) Next(ctx context.Context) ([]*peerv1.Batch, error) {
	s := f.lane.outbox.store
	var ready []*batch
	for s.View(func() { ready = f.ready() }); len(ready) == 0; s.View(func() { ready = f.ready() }) {
		select {
		case <-f.synced:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	frame := make([]*peerv1.Batch, len(ready))
	for i, b := range ready {
		frame[i] = &peerv1.Batch{After: b.after.Proto(), End: b.end.Proto(), Envelopes: make([][]byte, len(b.entries))}
		for j, entry := range b.entries {
			frame[i].Envelopes[j] = entry.Read()
		}
	}
	s.View(func() {
		for _, b := range ready {
			b.sent = true
		}
	})
	return frame, nil
}

func (f *feed) ready() (ready []*batch) {
	size := 0
	for _, b := range f.sequence.batches {
		if !b.synced || size >= frameBytes {
			break
		}
		if !b.sent {
			ready, size = append(ready, b), size+b.bytes
		}
	}
	return ready
}

var errNeverSent = errors.New("the receiver confirms a batch that was never sent")

func (f *feed) Confirm(progress *peerv1.Progress) (batches, messages int, err error) {
	seq := f.sequence
	f.lane.outbox.store.Update(func(tx *store.Tx) {
		batches, err = channel.Reconcile(seq.confirmed, seq.ends(), channel.PositionOf(progress.GetPosition()))
		if err != nil || batches > 0 && !seq.batches[batches-1].sent {
			err = fmt.Errorf("%w, at message %d", errNeverSent, progress.GetPosition().GetNumber())
			return
		}
		messages = seq.confirm(tx, batches)
		f.credit(progress)
	})
	return batches, messages, err
}

// Close waits for the last numbers to be committed, so that whoever frees or deletes
// their messages finds them in the store.
func (f *feed) Close() {
	o := f.lane.outbox
	o.store.Update(func(*store.Tx) {
		f.lane.feed = nil
		delete(o.due, f)
	}).Wait()
}
