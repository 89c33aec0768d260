package transmit

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clusq/clusq/internal/protocol"
	"github.com/clusq/clusq/internal/reason"
	"github.com/clusq/clusq/internal/spool"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/transport/channel"
	"github.com/clusq/clusq/internal/wake"
	peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"
	"github.com/clusq/clusq/routing"
)

// A channel numbers no more while this much is unconfirmed; a larger message travels alone.
// That bounds what can be in doubt, and what a receiver must hold beyond its credit.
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
	key      channel.Key
	route    channel.Route
	terms    *peerv1.Terms
	ready    wake.Bell
	// calls is held for reading through Next and Confirm, so that none goes on after Close.
	calls   sync.RWMutex
	closed  bool
	reading sync.Mutex // Held while the messages of a frame are read.

	paused map[routing.Name]bool // The destinations without credit.
	turn   int
	// open is taken, but not numbered: BATCHINT lets it fill until closes.
	open   *batch
	closes time.Time
	timer  *time.Timer
	heard  time.Time
	// With BATCHHB, asking is true while an answer is awaited, and answered from then until the next numbering.
	ask, asking, answered bool
	quiescing             bool
}

// Begin implements channel.Outbox.
func (o *Outbox) Begin(key channel.Key, route channel.Route, acceptance *peerv1.Acceptance) (_ channel.Feed, err error) {
	var f *feed
	o.store.Update(func(tx *store.Tx) {
		l := o.lane(LaneOf(key, route.Queue))
		if l.feed != nil {
			err = fmt.Errorf("its transmission queue %s is in use by channel %s", l.queue, l.feed.key.Channel)
			return
		}
		if err = l.checkOtherChannels(key.Channel); err != nil {
			return
		}
		seq := o.sequence(channel.Sequence{QMID: acceptance.GetReceiverQmid(), Channel: key.Channel}, l)
		seq.partner = acceptance.GetReceiverName()
		if err = seq.lane.reconcile(tx, seq, protocol.MarkOf(acceptance.GetProgress())); err != nil {
			return
		}
		seq.moveTo(l)
		seq.renumber(tx)
		seq.save(tx)
		f = &feed{lane: l, sequence: seq, key: key, route: route, terms: acceptance.GetTerms(), ready: wake.NewBell(), open: &batch{}}
		f.timer = time.AfterFunc(time.Hour, func() {
			o.store.View(l.stir)
			o.store.Reseal()
		})
		l.feed = f
		f.credit(acceptance.GetProgress())
		l.unblock()
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (f *feed) credit(progress *peerv1.Progress) {
	f.paused = nil
	for _, pause := range progress.GetPauses() {
		if f.paused == nil {
			f.paused = map[routing.Name]bool{}
		}
		f.paused[routing.Name{Queue: pause.GetQueue(), Manager: pause.GetQueueManager()}] = true
	}
	f.heard, f.answered, f.asking = time.Now(), f.answered || f.asking, false
	f.lane.stir()
}

func (f *feed) mayTake(t *target) bool { return t.blocked == nil && !f.paused[t.to] }

func (f *feed) number(tx *store.Tx) {
	if f.quiescing || !f.vouchedFor() {
		return
	}
	var made []*batch
	full, later := f.fill(tx)
	for ; f.open.Count > 0; full, later = f.fill(tx) {
		f.open.Fast = f.terms.GetFast() && !slices.ContainsFunc(f.open.Load.entries, (*spool.Entry).Persistent)
		if wait := time.Until(f.closes); wait > 0 && !full && !f.open.Fast {
			f.timer.Reset(wait)
			break
		}
		f.sequence.record(tx, f.open)
		made, f.open = append(made, f.open), &batch{}
	}
	if len(made) == 0 && !later {
		return
	}
	tx.After(func() {
		for _, b := range made {
			b.Recorded()
		}
		if f.ready.Ring(); later {
			f.lane.stir()
			f.lane.outbox.store.Reseal()
		}
	})
}

// vouchedFor is false while BATCHHB wants a word from a partner that has been silent.
func (f *feed) vouchedFor() bool {
	answered := f.answered
	if f.answered = false; f.route.BatchHeartbeat == 0 || answered || time.Since(f.heard) <= f.route.BatchHeartbeat {
		return true
	}
	if !f.asking && slices.ContainsFunc(f.lane.turns, f.mayTake) {
		f.ask, f.asking = true, true
		f.ready.Ring()
	}
	return false
}

// fill adds to the open batch, from each target in turn. later says that more can be taken once the open transaction has ended.
func (f *feed) fill(tx *store.Tx) (full, later bool) {
	b, l := f.open, f.lane
	for passed := 0; passed < len(l.turns); {
		t := l.turns[f.turn%len(l.turns)]
		var (
			next  head
			waits bool
		)
		if f.mayTake(t) {
			next, waits = t.next()
		}
		if next.Entry != nil && !f.fits(b, next.Entry) {
			return true, later // It keeps its turn, or small messages would starve a large one.
		}
		f.turn, passed, later = f.turn+1, passed+1, later || waits
		switch limit := int(f.terms.GetMaxBodyBytes()); {
		case next.Entry == nil:
		case limit > 0 && next.BodyBytes() > limit && !next.Committed():
			later = true
		case limit > 0 && next.BodyBytes() > limit:
			f.reject(tx, next, limit)
			passed = 0
		default:
			if b.Count == 0 && f.route.BatchInterval > 0 {
				f.closes = time.Now().Add(f.route.BatchInterval)
			}
			add(b, next.Entry)
			next.strand.take(next.Entry)
			passed = 0
		}
	}
	return f.isFull(b), later
}

// reject disposes of a message that is too long for the channel, or has it block its target.
func (f *feed) reject(tx *store.Tx, h head, limit int) {
	o, t := f.lane.outbox, h.strand.target
	e := o.decode(h.Glance())
	cause := reason.Errorf(reason.TooBigForChannel, "a message for %v has %d bytes and channel %s takes at most %d; raise MAXMSGL at both ends, and on the receiving queue manager", t.to, h.BodyBytes(), f.key.Channel, limit)
	if t.blocked = o.queues.Reject(tx, e.GetMessage(), t.to, cause, f.route.UseDeadLetters); t.blocked == nil {
		h.strand.take(h.Entry)
		h.strand.remove(tx, h.Entry)
	}
}

func (f *feed) isFull(b *batch) bool {
	return b.Count >= max(1, int(f.terms.GetBatchMessages())) || f.route.BatchBytes > 0 && b.Bytes >= f.route.BatchBytes
}

func (f *feed) fits(b *batch, entry *spool.Entry) bool {
	count, bytes := f.sequence.Unconfirmed()
	return !f.isFull(b) && (count+b.Count == 0 || count+b.Count < maxUnconfirmed && bytes+b.Bytes+entry.Size() <= maxUnconfirmedBytes)
}

func (f *feed) Ready() <-chan struct{} { return f.ready }

func (f *feed) Next() (next channel.Load) {
	f.calls.RLock()
	defer f.calls.RUnlock()
	if f.closed {
		return next
	}
	f.reading.Lock()
	defer f.reading.Unlock()
	var ready []*batch
	f.lane.outbox.store.View(func() {
		ready = f.sequence.Send(frameBytes)
		next.Heartbeat, next.Done, f.ask = f.ask && len(ready) == 0, f.quiescing && f.sequence.AllSent(), false
		for _, b := range ready {
			next.Batches = append(next.Batches, &peerv1.Batch{After: b.After.Proto(), End: b.End.Proto(), Fast: b.Fast, Shown: b.Load.shown, Envelopes: make([][]byte, b.Count)})
		}
	})
	for i, b := range ready {
		for j, entry := range b.Load.entries {
			next.Batches[i].Envelopes[j] = entry.Read()
		}
	}
	return next
}

func (f *feed) Confirm(progress *peerv1.Progress) (batches, messages int, err error) {
	f.calls.RLock()
	defer f.calls.RUnlock()
	if f.closed {
		return 0, 0, nil
	}
	step := f.sequence.Confirm
	if progress.GetFinal() {
		// It frees batches, so none may be half read, or wait for its commit.
		f.reading.Lock()
		defer f.reading.Unlock()
		f.lane.outbox.store.Update(func(*store.Tx) { f.quiescing = true }).Wait()
		step = f.sequence.Settle
	}
	f.lane.outbox.store.Update(func(tx *store.Tx) {
		var outcome protocol.Outcome[load]
		if outcome, err = step(protocol.MarkOf(progress)); err == nil {
			batches, messages = len(outcome.Gone), f.sequence.apply(tx, outcome)
			f.credit(progress)
		}
	})
	return batches, messages, err
}

func (f *feed) Quiesce() {
	f.lane.outbox.store.View(func() { f.quiescing = true })
	f.ready.Ring()
}

// Close waits for the last numbers to be committed, so that whoever frees or deletes
// their messages finds them in the store.
func (f *feed) Close() {
	f.calls.Lock()
	defer f.calls.Unlock()
	f.closed = true
	o := f.lane.outbox
	o.store.Update(func(*store.Tx) { f.quiescing = true }).Wait()
	o.store.Update(func(tx *store.Tx) {
		f.timer.Stop()
		f.lane.feed = nil
		delete(o.due, f)
		f.sequence.apply(tx, f.sequence.Disconnect())
		o.giveBack(f.open)
	})
}
