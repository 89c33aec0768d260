package spool

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// modelled is a message in the naive model: one slice, kept sorted.
type modelled struct {
	message    *clusqv1.Message
	body       string
	priority   uint8
	persistent bool
	entry      *Entry // If it is taken.
}

type trial struct {
	t      *testing.T
	random *rand.Rand
	store  *storetest.Store
	spool  *Spool
	list   *List
	model  []*modelled
	count  int
}

func TestAListBehavesLikeASortedSlice(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := &trial{t: t, random: rand.New(rand.NewPCG(seed, 0)), store: storetest.New(t)}
			r.open()
			for range 150 {
				[]func(){r.append, r.append, r.take, r.take, r.settle, r.settle, r.browse, r.restart, r.pick, r.pick, r.expire}[r.random.IntN(11)]()
				r.store.View(func() { check.Equal(t, "length", r.list.Len(), len(r.model)) })
			}
		})
	}
}

func (r *trial) open() {
	r.spool, r.list = check.Must(Open(r.store.Store))(r.t), nil
	r.update(func(tx *store.Tx) {
		for r.list = range r.spool.Lists() {
			return
		}
		r.list = r.spool.Create(tx, &diskv1.Purpose{})
	})
}

func (r *trial) update(change func(*store.Tx)) {
	r.store.Update(func(tx *store.Tx) {
		tx.Sync()
		change(tx)
	}).Wait()
}

// burst is mostly small, and sometimes more than a window holds.
func (r *trial) burst() int {
	if r.random.IntN(12) == 0 {
		return 2*maxWindow + r.random.IntN(1000)
	}
	return 1 + r.random.IntN(50)
}

func (r *trial) append() {
	r.update(func(tx *store.Tx) {
		for range r.burst() {
			r.count++
			message := r.message(r.count)
			m := &modelled{message: message, body: string(check.Must(proto.Marshal(message))(r.t)), priority: uint8(r.random.IntN(2) * MaxPriority), persistent: r.random.IntN(4) > 0}
			r.list.Append(tx, m.priority, m.persistent, []byte(m.body))
			r.model = append(r.model, m)
		}
	})
	slices.SortStableFunc(r.model, func(a, b *modelled) int { return cmp.Compare(b.priority, a.priority) })
}

func id(number int) []byte { return fmt.Appendf(nil, "%024d", number) }

func (r *trial) message(number int) *clusqv1.Message {
	m := &clusqv1.Message{Id: id(number)}
	if r.random.IntN(3) == 0 {
		m.CorrelationId = id(r.random.IntN(20))
	}
	if r.random.IntN(3) == 0 {
		m.GroupId = id(r.random.IntN(3))
	}
	if r.random.IntN(10) == 0 {
		m.LifetimeMillis = 1 + r.random.Int64N(1000)
	}
	return m
}

// pick takes messages by their ids, from anywhere in the list.
func (r *trial) pick() {
	selector := []*clusqv1.Selector{
		{MessageId: id(r.random.IntN(r.count + 1))}, {CorrelationId: id(r.random.IntN(21))}, {GroupId: id(r.random.IntN(3))}, {CorrelationId: id(1), GroupId: id(1)},
	}[r.random.IntN(4)]
	has := func(own, wanted []byte) bool { return wanted == nil || string(own) == string(wanted) }
	want := slices.DeleteFunc(r.free(), func(m *modelled) bool {
		return !has(m.message.GetId(), selector.GetMessageId()) || !has(m.message.GetCorrelationId(), selector.GetCorrelationId()) || !has(m.message.GetGroupId(), selector.GetGroupId())
	})
	limit := r.burst()
	want = want[:min(len(want), limit)]
	r.store.View(func() {
		var cursor Cursor
		for done := false; !done; {
			var found []Sighting
			found, done = r.list.Find(&cursor, Search{selector, limit, 1 << 30})
			for _, sighting := range found {
				if sighting.Take(); len(want) == 0 || string(sighting.Read()) != want[0].body {
					r.t.Fatalf("%v found the wrong message, with %d still wanted", selector, len(want))
				}
				want[0].entry, want, limit = sighting.Entry, want[1:], limit-1
			}
		}
	})
	check.Equal(r.t, "matches not found", len(want), 0)
}

func (r *trial) expire() {
	now := r.random.Int64N(1000)
	var got, want []string
	var sweep *Sweep
	r.store.View(func() { sweep = r.spool.Sweep(time.UnixMilli(now)) })
	for more := true; more; {
		r.update(func(tx *store.Tx) {
			more = sweep.Step(tx, func(*List) bool { return false }, func(e *Entry) {
				got = append(got, string(e.Read()))
				e.Remove(tx)
			})
		})
	}
	r.model = slices.DeleteFunc(r.model, func(m *modelled) bool {
		expired := m.entry == nil && m.message.GetLifetimeMillis() != 0 && m.message.GetLifetimeMillis() <= now
		if expired {
			want = append(want, m.body)
		}
		return expired
	})
	check.Equal(r.t, "expired", slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

func (r *trial) free() []*modelled {
	return slices.DeleteFunc(slices.Clone(r.model), func(m *modelled) bool { return m.entry != nil })
}

func (r *trial) take() {
	free, wanted := r.free(), r.burst()
	r.store.View(func() {
		for _, m := range free[:min(wanted, len(free))] {
			m.entry = r.list.Peek()
			m.entry.Take()
			if got := string(m.entry.Read()); got != m.body {
				r.t.Fatalf("took message %s, want %s", got, m.body)
			}
		}
		check.Equal(r.t, "more to take", r.list.Peek() != nil, wanted < len(free))
	})
}

// settle removes most of what is taken, releases some, and leaves some taken.
func (r *trial) settle() {
	r.update(func(tx *store.Tx) {
		r.model = slices.DeleteFunc(r.model, func(m *modelled) bool {
			switch fate := r.random.IntN(20); {
			case m.entry == nil || fate == 0:
			case fate == 1:
				m.entry.Release()
				m.entry = nil
			default:
				m.entry.Remove(tx)
				return true
			}
			return false
		})
	})
}

func (r *trial) browse() {
	var (
		cursor    Cursor
		got, want []string
	)
	r.store.View(func() {
		for search := (Search{MaxCount: 7, MaxBytes: 1 << 20}); ; search = (Search{MaxCount: 3000, MaxBytes: 50_000}) {
			found, done := r.list.Find(&cursor, search)
			for _, sighting := range found {
				got = append(got, string(sighting.Data))
			}
			if done && len(found) == 0 {
				return
			}
		}
	})
	for _, m := range r.free() {
		want = append(want, m.body)
	}
	check.Equal(r.t, "browsed", got, want)
}

func (r *trial) restart() {
	r.store.LosePower(r.random)
	r.model = slices.DeleteFunc(r.model, func(m *modelled) bool {
		m.entry = nil
		return !m.persistent
	})
	r.open()
	check.Equal(r.t, "entries in memory after a start", r.spool.entries, 0)
}

func TestASweepPassesASparedListInBoundedStepsAndComesBackToIt(t *testing.T) {
	const count = 3*maxSweptKeys + 1
	r := &trial{t: t, store: storetest.New(t)}
	r.open()
	data := check.Must(proto.Marshal(&clusqv1.Message{LifetimeMillis: 1}))(t)
	r.update(func(tx *store.Tx) {
		for range count {
			r.list.Append(tx, 0, true, data)
		}
	})
	sweep := func(spared bool) (steps, left int) {
		var w *Sweep
		r.store.View(func() { w = r.spool.Sweep(time.UnixMilli(2)) })
		for more := true; more; steps++ {
			r.update(func(tx *store.Tx) {
				more = w.Step(tx, func(*List) bool { return spared }, func(e *Entry) { e.Remove(tx) })
				left = r.list.Len()
			})
		}
		return steps, left
	}
	check.Equal(t, "steps and what is left, while it is spared", fmt.Sprint(sweep(true)), fmt.Sprint(4, count))
	check.Equal(t, "and afterwards", fmt.Sprint(sweep(false)), "4 0")
}
