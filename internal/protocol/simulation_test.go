package protocol

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
)

// The simulation has one sender and two receivers. Each disk is a log of states, of which a crash
// keeps all that were synced and any number of the later ones.

type message struct {
	id, lane    int
	bound, fast bool
}

type simBatch = Batch[[]message]

type disk[State any] struct {
	log    []State
	synced int
}

func (d *disk[State]) write(s State) { d.log = append(d.log, s) }
func (d *disk[State]) sync()         { d.synced = len(d.log) - 1 }

func (d *disk[State]) crash(random *rand.Rand) State {
	d.log = d.log[:d.synced+1+random.IntN(len(d.log)-d.synced)]
	d.sync()
	return d.log[d.synced]
}

type senderState struct {
	free      []message
	batches   [2][]simBatch
	confirmed [2]Position
}

type receiverState struct {
	position  Position
	delivered int
}

type simReceiver struct {
	*Receiver
	disk      disk[receiverState]
	state     receiverState
	underWay  []Span
	delivered []message
}

type report struct {
	mark  Mark
	final bool
}

// wire is a connection. What is on it may arrive after the sender has given up on it.
type wire struct {
	lane       int
	receiver   *Receiver
	connection Connection
	frames     []simBatch
	reports    []report
}

type mistake int

const (
	noMistake mistake = iota
	sendsBeforeSync
	reroutesInDoubt
	confirmsBeforeSync
)

type world struct {
	random  *rand.Rand
	mistake mistake
	failure error

	free      []message
	senders   [2]Sender[[]message]
	disk      disk[senderState]
	receivers [2]*simReceiver
	current   [2]*wire
	wires     []*wire

	unsynced, confirmed []message
	next                int
	crashed             bool
}

func newWorld(seed uint64, m mistake) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 0)), mistake: m}
	w.save()
	for lane := range w.receivers {
		w.receivers[lane] = &simReceiver{Receiver: NewReceiver(Position{}, w.random.Uint64())}
		w.receivers[lane].disk.write(receiverState{})
	}
	return w
}

func isFast(m message) bool { return m.fast }

func (w *world) save() {
	state := senderState{free: slices.DeleteFunc(slices.Clone(w.free), isFast)}
	for lane := range w.senders {
		state.confirmed[lane] = w.senders[lane].Confirmed().Durable
		for _, b := range w.senders[lane].Batches() {
			if !b.Fast {
				state.batches[lane] = append(state.batches[lane], *b)
			}
		}
	}
	w.disk.write(state)
}

func (w *world) apply(outcome Outcome[[]message], err error) {
	w.failure = errors.Join(w.failure, err)
	for _, b := range outcome.Returned {
		w.free = append(w.free, b.Load...)
	}
	slices.SortFunc(w.free, func(a, b message) int { return a.id - b.id })
	w.save()
}

func (w *world) put(lane int) {
	m := message{id: w.next, lane: lane, bound: w.random.IntN(2) == 0, fast: w.random.IntN(5) == 0}
	w.next, w.free, w.unsynced = w.next+1, append(w.free, m), append(w.unsynced, m)
	w.save()
}

func (w *world) number(lane int) {
	b, size := &simBatch{}, 1+w.random.IntN(4)
	w.free = slices.DeleteFunc(w.free, func(m message) bool {
		if w.current[lane] == nil || m.lane != lane || b.Count == size {
			return false
		}
		if b.Count > 0 && m.fast != b.Fast {
			size = b.Count
			return false
		}
		b.Load, b.Count, b.Bytes, b.Fast = append(b.Load, m), b.Count+1, b.Bytes+1, m.fast
		return true
	})
	if b.Count > 0 {
		if w.senders[lane].Number(b, w.random.Uint64()); w.mistake == sendsBeforeSync {
			b.Recorded()
		}
		w.save()
	}
}

func (w *world) syncSender(int) {
	w.disk.sync()
	w.confirmed, w.unsynced = append(w.confirmed, w.unsynced...), nil
	for lane := range w.senders {
		for _, b := range w.senders[lane].Batches() {
			b.Recorded()
		}
	}
}

func (w *world) send(lane int) {
	if c := w.current[lane]; c != nil {
		for _, b := range w.senders[lane].Send(1 + w.random.IntN(8)) {
			c.frames = append(c.frames, *b)
		}
	}
}

func (w *world) arrive(lane int) {
	c := w.current[lane]
	if len(w.wires) > 0 && w.random.IntN(4) == 0 {
		c = w.wires[len(w.wires)-1-w.random.IntN(min(4, len(w.wires)))]
	}
	if c == nil || len(c.frames) == 0 || c.receiver != w.receivers[c.lane].Receiver {
		return
	}
	r, b := w.receivers[c.lane], c.frames[0]
	c.frames = c.frames[1:]
	if err := r.Take(c.connection, b.Span, b.Count); err != nil {
		if !errors.Is(err, ErrShutOut) {
			w.failure = errors.Join(w.failure, err)
		}
		return
	}
	r.delivered, r.underWay = append(r.delivered, b.Load...), append(r.underWay, b.Span)
	if r.state.delivered = len(r.delivered); !b.Fast {
		r.state.position = b.End
	}
	if r.disk.write(r.state); w.mistake == confirmsBeforeSync {
		r.Committed(b.Span)
	}
}

func (w *world) syncReceiver(lane int) {
	r := w.receivers[lane]
	r.disk.sync()
	for _, span := range r.underWay {
		r.Committed(span)
	}
	r.underWay = nil
}

func (w *world) report(lane int) {
	if c := w.current[lane]; c != nil && c.receiver == w.receivers[lane].Receiver {
		if mark, final, err := c.receiver.Report(c.connection); err == nil {
			c.reports = append(c.reports, report{mark, final})
		}
	}
}

func (w *world) confirm(lane int) {
	c := w.current[lane]
	if c == nil || len(c.reports) == 0 {
		return
	}
	r := c.reports[0]
	if c.reports = c.reports[1:]; r.final {
		w.apply(w.senders[lane].Settle(r.mark))
		w.current[lane] = nil
	} else {
		w.apply(w.senders[lane].Confirm(r.mark))
	}
}

func (w *world) loseReport(lane int) {
	if c := w.current[lane]; c != nil && len(c.reports) > 0 {
		c.reports = c.reports[1:]
	}
}

func (w *world) fence(lane int) {
	if c := w.current[lane]; c != nil {
		c.receiver.Fence(c.connection)
	}
}

func (w *world) disconnect(lane int) {
	w.current[lane] = nil
	if w.apply(w.senders[lane].Disconnect(), nil); w.mistake == reroutesInDoubt {
		for _, b := range w.senders[lane].Batches() {
			w.free = append(w.free, slices.DeleteFunc(slices.Clone(b.Load), func(m message) bool { return m.bound })...)
		}
	}
}

// halfConnect is a connection that breaks before the sender hears of it.
func (w *world) halfConnect(lane int) {
	w.disconnect(lane)
	w.receivers[lane].Admit()
}

func (w *world) connect(lane int) {
	w.disconnect(lane)
	r := w.receivers[lane]
	c := &wire{lane: lane, receiver: r.Receiver, connection: r.Admit()}
	w.syncReceiver(lane)
	w.apply(w.senders[lane].Settle(r.Position()))
	w.current[lane], w.wires = c, append(w.wires, c)
}

func (w *world) reconnect(lane int) {
	if w.current[lane] == nil {
		w.connect(lane)
	}
}

func (w *world) reroute(lane int) {
	for i, m := range w.free {
		if m.lane == lane && !m.bound && w.random.IntN(2) == 0 {
			w.free[i].lane = 1 - lane
		}
	}
	w.save()
}

func (w *world) crashSender(int) {
	state := w.disk.crash(w.random)
	w.free, w.unsynced, w.current, w.crashed = slices.Clone(state.free), nil, [2]*wire{}, true
	for lane := range w.senders {
		var batches []*simBatch
		for _, b := range state.batches[lane] {
			batches = append(batches, &b)
		}
		w.senders[lane].Restore(state.confirmed[lane], batches)
	}
}

func (w *world) crashReceiver(lane int) {
	r := w.receivers[lane]
	r.state, r.underWay, w.crashed = r.disk.crash(w.random), nil, true
	r.Receiver, r.delivered = NewReceiver(r.state.position, w.random.Uint64()), r.delivered[:r.state.delivered]
}

func simulate(seed uint64, m mistake) error {
	w := newWorld(seed, m)
	work := []func(int){w.number, w.syncSender, w.send, w.arrive, w.syncReceiver, w.report, w.confirm}
	faults := []func(int){w.connect, w.halfConnect, w.disconnect, w.loseReport, w.fence, w.reroute, w.reroute, w.crashSender, w.crashReceiver}
	if seed%4 == 0 {
		faults = faults[:len(faults)-2] // Without a crash, not even a fast message may be lost.
	}
	for rate, steps := 2+w.random.IntN(25), 300; steps > 0; steps-- {
		switch lane, choice := w.random.IntN(2), w.random.IntN(100); {
		case choice < rate:
			faults[w.random.IntN(len(faults))](lane)
		case choice < rate+12:
			w.put(lane)
		case choice < rate+18:
			w.reconnect(lane)
		default:
			work[w.random.IntN(len(work))](lane)
		}
	}
	w.connect(0)
	w.connect(1)
	for rounds := 0; w.failure == nil && len(w.free)+len(w.senders[0].Batches())+len(w.senders[1].Batches()) > 0; rounds++ {
		if rounds > 1000 {
			return errors.New("the channels make no progress")
		}
		for _, step := range work {
			step(0)
			step(1)
		}
	}
	return errors.Join(w.failure, w.verdict())
}

func (w *world) verdict() error {
	arrived := map[int]bool{}
	for lane, r := range w.receivers {
		lastBound := -1
		for _, m := range r.delivered {
			if arrived[m.id] {
				return fmt.Errorf("message %d has arrived twice", m.id)
			}
			if arrived[m.id] = true; m.bound && (m.lane != lane || m.id < lastBound) {
				return fmt.Errorf("the bound message %d is out of place", m.id)
			} else if m.bound {
				lastBound = m.id
			}
		}
	}
	for _, m := range w.confirmed {
		if !arrived[m.id] && (!m.fast || !w.crashed) {
			return fmt.Errorf("message %d is lost", m.id)
		}
	}
	return nil
}

func TestEveryScheduleDeliversOnceAndBoundMessagesInOrder(t *testing.T) {
	for seed := range uint64(10_000) {
		if err := simulate(seed, noMistake); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestTheSimulationCatchesACallerThatBreaksTheRules(t *testing.T) {
	for _, m := range []mistake{sendsBeforeSync, reroutesInDoubt, confirmsBeforeSync} {
		seed := uint64(0)
		for seed < 1000 && simulate(seed, m) == nil {
			seed++
		}
		check.Equal(t, fmt.Sprint("mistake ", m, " is caught"), seed < 1000, true)
	}
}
