package spool

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
	diskv1 "github.com/clusq/clusq/proto/clusq/disk/v1"
)

// modelled is a message in the naive model: one slice, kept sorted.
type modelled struct {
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
				[]func(){r.append, r.append, r.take, r.take, r.settle, r.settle, r.browse, r.restart}[r.random.IntN(8)]()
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
		return 4*maxWindow + r.random.IntN(1000)
	}
	return 1 + r.random.IntN(50)
}

func (r *trial) append() {
	r.update(func(tx *store.Tx) {
		for range r.burst() {
			r.count++
			m := &modelled{body: fmt.Sprint(r.count), priority: uint8(r.random.IntN(2) * MaxPriority), persistent: r.random.IntN(4) > 0}
			r.list.Append(tx, m.priority, m.persistent, []byte(m.body))
			r.model = append(r.model, m)
		}
	})
	slices.SortStableFunc(r.model, func(a, b *modelled) int { return cmp.Compare(b.priority, a.priority) })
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
		for found := r.list.Browse(&cursor, 7, 1<<20); len(found) > 0; found = r.list.Browse(&cursor, 3000, 5000) {
			for _, data := range found {
				got = append(got, string(data))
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
